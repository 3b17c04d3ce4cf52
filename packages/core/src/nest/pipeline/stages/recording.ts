import type { Method } from '../../../../../common/src/index.js';
import type { GuardsFn, Parameter, PipelineCreator } from '../../patch/internals.js';
import { derive, expectMembers } from '../../patch/seam.js';

/** What Nest found for a handler while it built the pipeline. */
export interface Enhancers {
  guards: readonly object[];
  interceptors: readonly object[];
  pipes: readonly object[];
  parameters: readonly Parameter[];
}

/** What a recorded pipeline calls in the place of its enhancers. */
interface Substitutes {
  readonly guards: GuardsFn | undefined;
  /** Is given Nest's arguments, the callback that its pipeline holds, and its call of that callback. */
  intercept(args: readonly unknown[], called: Method, next: Method): Promise<unknown>;
}

/** A creator that notes the enhancers instead of wiring them in. */
export function recording<Creator extends PipelineCreator>(
  creator: Creator,
  callback: Method,
  found: Enhancers,
  substitutes: Substitutes,
): Creator {
  expectMembers(creator, creator.constructor.name, [
    'contextUtils',
    'createGuardsFn',
    'createPipesFn',
    'guardsContextCreator',
    'interceptorsConsumer',
    'interceptorsContextCreator',
  ]);
  const { contextUtils, interceptorsConsumer, interceptorsContextCreator } = creator;
  expectMembers(interceptorsConsumer, 'InterceptorsConsumer', ['createContext']);
  return derive(creator, {
    contextUtils: derive(contextUtils, {
      getContextFactory: (type: string, instance: object) => contextUtils.getContextFactory(type, instance, callback),
    }),
    createGuardsFn(guards: object[]): GuardsFn | null {
      found.guards = guards;
      return (guards.length > 0 && substitutes.guards) || null;
    },
    createPipesFn(pipes: object[], parameters: Parameter[]): null {
      Object.assign(found, { pipes, parameters });
      return null;
    },
    interceptorsContextCreator: derive(interceptorsContextCreator, {
      create: (...args: unknown[]) => (found.interceptors = interceptorsContextCreator.create(...args)),
    }),
    interceptorsConsumer: derive(interceptorsConsumer, {
      intercept: (_interceptors: unknown, args: unknown[], _instance: unknown, called: Method, next: Method) =>
        substitutes.intercept(args, called, next),
    }),
  });
}
