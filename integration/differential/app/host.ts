import { createParamDecorator, NotFoundException, StreamableFile, UseInterceptors } from '@nestjs/common';
import { BehaviorSubject, concat, defer, EMPTY, of, take, throwError } from 'rxjs';
import { classOf } from './classes.js';
import { callIn } from './world.js';

const fail = (error) => {
  throw error;
};

/** How a handler can end. Each gets the handler's argument and `{ world, call }`. */
export const ENDINGS = {
  value: (input) => input,
  nothing: () => undefined,
  null: () => null,
  promise: (input, { world }) => world.clock.pause().then(() => input),
  'slow promise': (input, { world }) => world.clock.pause(50).then(() => input),
  thenable: (input) => ({ then: (resolve) => resolve(input) }),
  error: () => fail(new Error('secret')),
  'thrown text': () => fail('text'),
  NotFoundException: () => fail(new NotFoundException('missing')),
  "the transport's exception": (input, { world }) => fail(world.transport.exception('refused')),
  rejection: (input, { world }) => world.clock.pause().then(() => fail(new Error('secret'))),
  'error at the first attempt': (input, { world, call }) =>
    world.eventsOf(call).filter(({ step }) => step === 'handler').length === 1 ? fail(new Error('flaky')) : input,
  Observable: (input) => of('first', input),
  'promised Observable': async (input) => of(input),
  'slow Observable': (input, { world }) =>
    concat(
      of('first'),
      defer(() => world.clock.pause().then(() => input)),
    ),
  'empty Observable': () => EMPTY,
  'failing Observable': (input) =>
    concat(
      of(input),
      throwError(() => new Error('secret')),
    ),
  'endless Observable': (input) => new BehaviorSubject(input),
  file: (input) => new StreamableFile(Buffer.from(input)),
};

const PARAMETERS = {
  custom: (pipes) => createParamDecorator((_, context) => callIn(context))(...pipes),
  failing: (pipes) => createParamDecorator(() => fail(new NotFoundException('no parameter')))(...pipes),
};

const INJECTED = ['unit', 'service', 'holder', 'durable', 'request', 'live'];
const TAKE_ONE = { intercept: (context, next) => next.handle().pipe(take(1)) };

/** The controller, gateway or resolver of a case. Its one handler is `handle`. */
export function hostOf(world, enhancers) {
  const { transport, scenario } = world;
  const { host, property, inherited, parameter, ending = 'value' } = scenario;
  function handle(input) {
    const call = input?.[0];
    world.note(call, 'handler', this, { given: input });
    return ENDINGS[ending](input, { world, call });
  }

  const injects = INJECTED.includes(host) ? host : undefined;
  const Base = classOf(world, inherited ? 'Base' : 'Host', { injects, property }, { handle });
  const Host = inherited ? class Host extends Base {} : Base;
  Reflect.defineMetadata('design:paramtypes', [String], Base.prototype, 'handle');
  (PARAMETERS[parameter] ?? transport.parameter)(enhancers.parameterPipes)(Base.prototype, 'handle', 0);
  const onMethod = [
    ...enhancers.decorators('method'),
    ...(ending === 'endless Observable' ? [UseInterceptors(TAKE_ONE)] : []),
    ...(host === 'named' ? [world.side.named] : []),
    ...transport.onMethod(scenario),
  ];
  const descriptor = Object.getOwnPropertyDescriptor(Base.prototype, 'handle');
  for (const decorate of onMethod) decorate(Base.prototype, 'handle', descriptor);
  for (const decorate of [...enhancers.decorators('class'), transport.onClass]) decorate(Host);
  return Host;
}
