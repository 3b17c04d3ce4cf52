import { Ctx, RequestContext, RequestContextModule } from 'nest-execution/context';

declare module 'nest-execution/context' {
  interface RequestContextStore {
    locale: string;
    attempt: number;
    plan: 'free' | 'paid';
    note?: string;
  }
}

class Tenant {
  constructor(readonly name: string) {}
}

abstract class Clock {
  abstract now(): Date;
}

type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;
declare function typeOf<Actual>(value: Actual): { is<Expected>(same: Same<Actual, Expected>): void };
declare const context: RequestContext;

typeOf(context.get('attempt')).is<number | undefined>(true);
typeOf(context.get(Tenant)).is<Tenant | undefined>(true);
typeOf(context.get(Clock)).is<Clock | undefined>(true);
typeOf(context.getOrSet('locale', () => 'en')).is<string>(true);
typeOf(context.parent?.get('plan')).is<'free' | 'paid' | undefined>(true);
typeOf(context.run(async () => 1)).is<Promise<number>>(true);
typeOf(RequestContext.get('attempt')).is<number | undefined>(true);
typeOf(RequestContext.getOrSet(Tenant, () => new Tenant('a'))).is<Tenant>(true);
typeOf(RequestContext.child(() => new Date())).is<Date>(true);
typeOf(RequestContext.id).is<string | undefined>(true);

context.set('plan', 'paid', { frozen: true });
Ctx('locale');
Ctx(Tenant);
RequestContextModule.forRoot({ headers: { 'accept-language': 'locale', 'x-note': 'note' } });
RequestContextModule.forRootAsync({
  inject: [Tenant],
  useFactory: async (tenant: Tenant) => ({ setup: (opened) => opened.set(Tenant, tenant) }),
});

// @ts-expect-error The key is not declared.
context.get('unknown');
// @ts-expect-error The key is not declared.
Ctx('unknown');
// @ts-expect-error The value has another type.
context.set('attempt', 'one');
// @ts-expect-error The value is not an instance of the class.
RequestContext.set(Tenant, {});
// @ts-expect-error The factory gives another type.
context.getOrSet('plan', () => 'gold');
// @ts-expect-error The id cannot be changed.
context.id = 'other';
// @ts-expect-error A header is text.
RequestContextModule.forRoot({ headers: { 'x-attempt': 'attempt' } });
// @ts-expect-error A header can be any text.
RequestContextModule.forRoot({ headers: { 'x-plan': 'plan' } });
