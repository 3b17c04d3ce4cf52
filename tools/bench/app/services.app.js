import { carriers } from './carriers.js';
import { chain, controller, nestModule } from './classes.js';
import { requestScopedEnhancers } from './enhancers.js';

async function feature(path, { carrier, services: length = 10, awaiting, enhancers, ...options }) {
  const { last, argument = '', imports = [], providers = [], prepare } = await carriers[carrier](options);
  const services = chain(last, length, { awaiting });
  const body = `return { id: ${enhancers ? 'id' : 'request.params.id'}, user: await this.first.run(${argument}) };`;
  const route = controller(path, { first: services[0] }, body, enhancers ? await requestScopedEnhancers() : {});
  return { prepare, module: nestModule({ imports, providers: [...providers, ...services], controllers: [route] }) };
}

/** A route over a chain of services. `elsewhere` adds a second route, with another carrier. */
export async function build({ elsewhere, ...options }) {
  const work = await feature('work', options);
  if (!elsewhere) return work;
  const other = await feature('elsewhere', { ...options, carrier: elsewhere });
  return { module: nestModule({ imports: [work.module, other.module] }) };
}
