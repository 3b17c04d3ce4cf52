import { describePlans, ExecutionModule, InjectLive, UseExecution } from 'nest-execution';
import { RequestContextModule } from 'nest-execution/context';
import { TransactionalModule } from 'nest-execution/typeorm';
import { DataSource } from 'typeorm';

/** The only file of the app that imports the package. */
export async function packageSide() {
  const dataSource = await new DataSource({ type: 'postgres', url: process.env.DATABASE_URL }).initialize();
  const database = {
    module: class DatabaseModule {},
    global: true,
    providers: [{ provide: DataSource, useValue: dataSource }],
    exports: [DataSource],
  };
  const CONTEXTS = {
    plain: () => RequestContextModule.forRoot(),
    setup: () => RequestContextModule.forRoot({ setup() {} }),
    hooks: () => RequestContextModule.forRoot({ setup: async () => {}, teardown: async () => {} }),
  };

  return {
    providers: (scoped, world) => [
      world.scenario.undeclared
        ? { provide: 'UNIT', useValue: {} }
        : {
            provide: 'UNIT',
            async useExecution(next) {
              world.open++;
              try {
                if (world.scenario.slowProvider) await world.clock.pause(0);
                return await next({ name: 'unit' });
              } finally {
                if (world.scenario.slowProvider) await world.clock.pause(0);
                world.open--;
              }
            },
          },
    ],
    live: { token: InjectLive('UNIT'), decorator: InjectLive('UNIT') },
    named: UseExecution('UNIT'),
    imports: ({ host, context, transactions, compileRequestScope = false }) => [
      ...(context ? [CONTEXTS[context]()] : []),
      ...(transactions ? [database, TransactionalModule.forRoot({})] : []),
      ...(host === 'always' || compileRequestScope
        ? [ExecutionModule.forRoot({ always: host === 'always' ? ['UNIT'] : [], compileRequestScope })]
        : []),
    ],
    plans: (app) => describePlans(app).map((plan) => plan.handler),
  };
}
