import { Inject, Scope } from '@nestjs/common';

/** What takes the package's place in the process that never imports it. */
export const stockSide = {
  providers: (scoped) => [
    { provide: 'UNIT', scope: scoped ? Scope.REQUEST : Scope.DEFAULT, useFactory: () => ({ name: 'unit' }) },
    // A live handle spreads no scope, so its counterpart is a singleton.
    { provide: 'LIVE', useValue: { name: 'unit' } },
  ],
  live: { token: 'LIVE', decorator: Inject('LIVE') },
  named: () => {},
  imports: () => [],
  plans: () => undefined,
};
