import { type ForwardReference, type InjectionToken, SetMetadata } from '@nestjs/common';

const USE_EXECUTION = 'nest-execution:use';
const HOLD_EXECUTION = 'nest-execution:hold';

type NamedToken = InjectionToken | ForwardReference;

/** Opens these providers around a handler, or every handler of a class, although nothing there injects them. */
export function UseExecution(...tokens: NamedToken[]): ClassDecorator & MethodDecorator {
  return (target: object, _key?: string | symbol, descriptor?: PropertyDescriptor): void => {
    const owner: object = descriptor?.value ?? target;
    const inherited = namedTokens(Object.getPrototypeOf(owner));
    // Decorators apply from the bottom up; the tokens keep the order in which they are read.
    Reflect.defineMetadata(USE_EXECUTION, [...inherited, ...tokens, ...ownTokens(owner)], owner);
  };
}

/** Keeps the providers open until a `StreamableFile`, or a reply written through `@Res()`, has been sent. */
export function HoldExecution(): ClassDecorator & MethodDecorator {
  return SetMetadata(HOLD_EXECUTION, true);
}

function ownTokens(owner: object): NamedToken[] {
  return Reflect.getOwnMetadata(USE_EXECUTION, owner) ?? [];
}

/** The tokens that `@UseExecution` names on a class or method. */
export function namedTokens(owner: object | undefined): NamedToken[] {
  return (owner && Reflect.getMetadata(USE_EXECUTION, owner)) ?? [];
}

/** Whether `@HoldExecution` is on a class or method. */
export function holdsExecution(owner: object): boolean {
  return Reflect.hasMetadata(HOLD_EXECUTION, owner);
}
