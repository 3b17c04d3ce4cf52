import { chain, controller, nestModule, service } from './classes.js';
import { core, load } from './packages.js';

const CHAINS_PER_MODULE = 10;
const CHAIN_LENGTH = 5;
const PROVIDERS_PER_MODULE = CHAINS_PER_MODULE * CHAIN_LENGTH;

function featureModule(number, shared, perExecution) {
  const last = () => service({ caller: 'CALLER' }, `run(user) { return ${perExecution ? 'this.caller.' : ''}user; }`);
  const chains = Array.from({ length: CHAINS_PER_MODULE }, () => chain(last(), CHAIN_LENGTH));
  const body = "return { id: request.params.id, user: await this.first.run(request.headers['x-user']) };";
  const controllers = chains.map(([first], index) =>
    controller(number + index === 0 ? 'work' : `work-${number}-${index}`, { first }, body),
  );
  return nestModule({ imports: [shared], providers: chains.flat(), controllers });
}

/** An app of `providers` services, with a route for every five. With `perExecution`, all are built per execution. */
export async function build({ providers, imported, perExecution }) {
  if (imported) await load('nest-execution');
  const caller = perExecution
    ? { inject: [core.REQUEST], useExecution: (next, request) => next({ user: request.headers['x-user'] }) }
    : { useValue: {} };
  const shared = nestModule({ providers: [{ provide: 'CALLER', ...caller }], exports: ['CALLER'] });
  const length = providers / PROVIDERS_PER_MODULE;
  const imports = Array.from({ length }, (_, number) => featureModule(number, shared, perExecution));
  return { module: nestModule({ imports }) };
}
