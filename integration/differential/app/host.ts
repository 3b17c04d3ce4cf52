import { createParamDecorator, HttpException, NotFoundException, SetMetadata, StreamableFile } from '@nestjs/common';
import { UseInterceptors } from '@nestjs/common';
import { BehaviorSubject, concat, defer, EMPTY, of, take, throwError } from 'rxjs';
import { classOf, scopeOptions } from './classes.js';
import { callIn, fail } from './world.js';

/** How a handler can end. Each gets the handler's argument and `{ world, call }`. */
export const ENDINGS = {
  value: (input) => input,
  nothing: () => undefined,
  null: () => null,
  false: () => false,
  'event and data': (input) => ({ event: 'answer', data: input }),
  'returned error': () => new Error('returned'),
  promise: (input, { world }) => world.clock.pause().then(() => input),
  'slow promise': (input, { world }) => world.clock.pause(50).then(() => input),
  thenable: (input) => ({ then: (resolve) => resolve(input) }),
  error: () => fail(new Error('secret')),
  'thrown nothing': () => fail(undefined),
  'thrown status': () => fail({ statusCode: 418, message: 'teapot' }),
  'HttpException with a body': () => fail(new HttpException({ reason: 'closed' }, 423)),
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
  'Observable that fails at once': () => throwError(() => new Error('secret')),
  'Observable of nothing': () => of(undefined),
  'endless Observable': (input) => new BehaviorSubject(input),
  file: (input) => new StreamableFile(Buffer.from(input)),
};

const PARAMETERS = {
  custom: (pipes) => createParamDecorator((_, context) => callIn(context))(...pipes),
  failing: (pipes) => createParamDecorator(() => fail(new NotFoundException('no parameter')))(...pipes),
};

const INJECTED = ['unit', 'service', 'holder', 'durable', 'transient', 'factory', 'refusal', 'request', 'live'];
const TAKE_ONE = { intercept: (context, next) => next.handle().pipe(take(1)) };

function decorateMethod({ prototype }, name, decorators) {
  const descriptor = Object.getOwnPropertyDescriptor(prototype, name);
  for (const decorate of decorators) decorate(prototype, name, descriptor);
}

/** The controller, gateway or resolver of a case. Of its handlers, only `handle` is called. */
export function hostOf(world, enhancers) {
  const { transport, scenario } = world;
  const { host, property, inherited, parameter, ending = 'value' } = scenario;
  function handle(input, response) {
    const call = input?.[0];
    world.note(call, 'handler', this, { given: input });
    const result = ENDINGS[ending](input, { world, call });
    transport.inHandler?.(scenario, input, response);
    return result;
  }

  const injects = INJECTED.includes(host) ? host : undefined;
  const Base = classOf(world, inherited ? 'Base' : 'Host', { injects, property }, { handle, sibling() {} });
  const Host = inherited ? class Host extends Base {} : Base;
  Reflect.defineMetadata('design:paramtypes', [String], Base.prototype, 'handle');
  (PARAMETERS[parameter] ?? transport.parameter)(enhancers.parameterPipes)(Base.prototype, 'handle', 0);
  const onMethod = [
    ...enhancers.decorators('method'),
    ...(ending === 'endless Observable' ? [UseInterceptors(TAKE_ONE)] : []),
    ...(host === 'named' ? [world.side.named] : []),
    SetMetadata('roles', ['admin']),
    ...transport.onMethod(scenario),
  ];
  decorateMethod(Base, 'handle', onMethod);
  const onSibling = [...enhancers.decorators('sibling'), ...(host === 'sibling' ? [world.side.named] : [])];
  if (onSibling.length > 0) decorateMethod(Base, 'sibling', [...onSibling, ...transport.onSibling]);
  for (const decorate of enhancers.decorators('base class')) decorate(Base);
  const onClass = [SetMetadata('roles', ['staff']), transport.onClass(scopeOptions(world, scenario.scope))];
  for (const decorate of [...enhancers.decorators('class'), ...onClass]) decorate(Host);
  return Host;
}
