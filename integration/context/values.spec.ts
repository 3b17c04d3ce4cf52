import { describe, expect, it } from '@jest/globals';
import {
  ContextKeyError,
  Ctx,
  FrozenContextValueError,
  NoRequestContextError,
  RequestContext,
} from 'nest-execution/context';
import { sleep } from '../support/timing.js';

describe.each([
  ['static members', RequestContext],
  ['an instance', new RequestContext()],
])('the values of a context, through %s', (_name, context) => {
  it('reads as empty outside a context', () => {
    expect([context.isActive(), context.has('a')]).toEqual([false, false]);
    for (const value of [context.id, context.type, context.parent, context.get('a'), context.getRequest()]) {
      expect(value).toBeUndefined();
    }
  });

  it('refuses writes outside a context, naming the key and the fix', () => {
    expect(() => context.set('tenant', 1)).toThrow(/tenant.*RequestContext\.run\(\)/s);
    expect(() => context.getOrSet('tenant', () => 1)).toThrow(NoRequestContextError);
    expect(() => context.child(() => 1)).toThrow(NoRequestContextError);
  });

  it.each(['__proto__', 'constructor', 'id', '', Symbol('key'), class Key {}])('takes %p as an ordinary key', (key) => {
    context.run(() => {
      const { id } = context;
      const value = { admin: true };
      expect([context.has(key), context.get(key)]).toEqual([false, undefined]);
      context.set(key, value);
      expect(context.get(key)).toBe(value);
      expect([context.has(key), context.has('admin'), context.id]).toEqual([true, false, id]);
    });
  });

  it.each([undefined, null, {}])('refuses %p as a key', (key) => {
    for (const use of [() => context.get(key), () => context.has(key), () => context.set(key, 1), () => Ctx(key)]) {
      expect(() => context.run(use)).toThrow(ContextKeyError);
    }
  });

  it('makes a missing value once, even an undefined one', () => {
    let calls = 0;
    context.run(() => {
      context.getOrSet('a', () => void calls++);
      expect([context.getOrSet('a', () => ++calls), calls]).toEqual([undefined, 1]);
      expect(context.getOrSet('b', () => 'made')).toBe('made');
    });
  });

  it('keeps a frozen value, also in a child, but not in a new context', () => {
    context.run(() => {
      context.set('user', 'a', { frozen: true });
      context.getOrSet('tenant', () => 't', { frozen: true });
      expect(() => context.set('user', 'b')).toThrow(/user.*frozen/);
      expect(() => context.child(() => context.set('tenant', 'u'))).toThrow(FrozenContextValueError);
      expect(context.run(() => context.getOrSet('user', () => 'c'))).toBe('c');
      expect(context.get('user')).toBe('a');
    });
  });

  it('gives children the id and a copy of the values', async () => {
    await context.run(async () => {
      context.set('shared', 1);
      context.set('own', 'parent');
      const child = (own) =>
        context.child(async () => {
          context.set('own', own);
          await sleep(1);
          return [context.id, context.get('shared'), context.get('own'), context.parent.get('own')];
        });
      expect(await Promise.all([child('a'), child('b')])).toEqual([
        [context.id, 1, 'a', 'parent'],
        [context.id, 1, 'b', 'parent'],
      ]);
      expect(context.get('own')).toBe('parent');
    });
    expect(context.isActive()).toBe(false);
  });

  it('starts run() empty, with its own id and a parent', () => {
    context.run(() => {
      const { id } = context;
      context.set('a', 1);
      context.run(() => {
        expect(context.id).not.toBe(id);
        expect([context.type, context.has('a'), context.parent.id]).toEqual(['standalone', false, id]);
        expect(context.parent.parent).toBeUndefined();
      });
    });
  });

  it.each(['run', 'child'])('starts a lazy query that %s() returns inside the new context', async (method) => {
    const query = { then: (resolve) => resolve(context.get('a')) };
    const inner = () => (context.set('a', 'inner'), query);
    expect(await context.run(async () => await context[method](inner))).toBe('inner');
  });

  it('does not keep an endless line of ancestors', () => {
    const ancestors = (of) => (of.parent ? 1 + ancestors(of.parent) : 0);
    const nest = (depth) => (depth === 0 ? ancestors(context) : context.run(() => nest(depth - 1)));
    expect([nest(5), nest(200)]).toEqual([4, 32]);
  });
});
