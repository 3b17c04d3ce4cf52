import { afterAll, beforeAll, expect, it } from '@jest/globals';
import { forwardRef, Inject, Optional, Scope } from '@nestjs/common';
import { ContextIdFactory, INQUIRER, REQUEST } from '@nestjs/core';
import fc from 'fast-check';
import { ExecutionModule } from 'nest-execution';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { setImmediate as turn } from 'node:timers/promises';
import { serve } from '../support/app.js';
import { versionOf } from '../support/project.js';
import { controller, service } from '../support/providers.js';
import { faultsOfInstalledNest } from './nest-faults.js';
import { propertySettings } from './settings.js';

const omitsLastArguments = versionOf('@nestjs/core') === '11.1.4';

const SCOPES = {
  default: {},
  request: { scope: Scope.REQUEST },
  transient: { scope: Scope.TRANSIENT },
  durable: { scope: Scope.REQUEST, durable: true },
};

const graphs = fc.record({
  nodes: fc.array(
    fc.record({
      form: fc.constantFrom('class', 'class', 'class', 'factory', 'async-factory', 'alias'),
      scope: fc.constantFrom('default', 'default', 'request', 'request', 'transient', 'durable'),
      picks: fc.array(fc.nat(), { maxLength: 3 }),
      property: fc.option(fc.nat()),
      extra: fc.constantFrom(undefined, 'request', 'inquirer', 'absent'),
    }),
    { minLength: 1, maxLength: 9, size: 'max' },
  ),
  roots: fc.array(fc.nat(), { minLength: 1, maxLength: 3 }),
  cycle: fc.option(fc.nat()),
});

function providerOf({ form, scope, picks, property, extra }, id) {
  const provide = `N${id}`;
  const earlier = id === 0 ? [] : picks.map((pick) => `N${pick % id}`);
  if (form === 'alias' && earlier.length > 0) return { provide, useExisting: earlier[0] };
  if (extra === 'request' && scope !== 'durable') earlier.push(REQUEST);
  if (form.endsWith('factory')) {
    const make = (...dependencies) => ({ name: provide, dependencies });
    const useFactory = form === 'factory' ? make : async (...dependencies) => (await turn(), make(...dependencies));
    const absent = extra === 'absent' ? [{ token: 'ABSENT', optional: true }] : [];
    return { provide, inject: [...earlier, ...absent], useFactory, ...SCOPES[scope] };
  }
  const inquires = extra === 'inquirer' && scope === 'transient';
  const built = (it) => {
    it.name = inquires ? `${provide} for ${it.dependencies.pop()?.constructor.name}` : provide;
  };
  const tokens = [...earlier, ...(inquires ? [INQUIRER] : []), ...(extra === 'absent' ? ['ABSENT'] : [])];
  const useClass = service(provide, tokens, { ...SCOPES[scope], built });
  if (extra === 'absent') Optional()(useClass, undefined, earlier.length);
  if (property !== null && id > 0) Inject(`N${property % id}`)(useClass.prototype, 'property');
  return { provide, useClass };
}

/** Two request-scoped classes that inject each other, one of which also injects a node of the graph. */
function cycleOf(token) {
  const member = (name, tokens) => ({
    provide: name,
    useClass: service(name, tokens, { scope: Scope.REQUEST, built: (it) => (it.name = name) }),
  });
  return [member('LEFT', [forwardRef(() => 'RIGHT')]), member('RIGHT', [forwardRef(() => 'LEFT'), token])];
}

/** Arguments as they can be compared: the oldest supported Nest leaves out last ones that are undefined. */
function comparable(args) {
  return omitsLastArguments ? args.slice(0, args.findLastIndex((value) => value !== undefined) + 1) : args;
}

/** The graph of instances that three requests see, with each instance numbered where it is first met. */
async function observe({ nodes, roots, cycle }, compileRequestScope) {
  const token = (pick) => `N${nodes.length - 1 - (pick % nodes.length)}`;
  const providers = [...nodes.map(providerOf), ...(cycle === null ? [] : cycleOf(token(cycle)))];
  const numbers = new Map();
  const describe = (it) => {
    if (it === undefined || it === null) return 'nothing';
    if (numbers.has(it)) return numbers.get(it);
    numbers.set(it, numbers.size);
    if (it.dependencies === undefined) return 'request';
    return { [it.name]: [...comparable(it.dependencies), it.property].map(describe) };
  };
  const tokens = [REQUEST, ...roots.map(token), ...(cycle === null ? [] : ['LEFT'])];
  const { app, call } = await serve(
    {
      imports: [ExecutionModule.forRoot({ compileRequestScope })],
      providers,
      controllers: [controller(tokens, (...values) => values.map(describe))],
    },
    { platform: 'fastify' },
  );
  const seen = [];
  for (const tenant of ['a', 'b', 'a']) seen.push((await call('/', { headers: { tenant } })).body);
  await app.close();
  return seen;
}

let executions = 0;
const count = () => executions++;

beforeAll(() => {
  subscribe('nest-execution:execution:start', count);
  const tenants = { a: ContextIdFactory.create(), b: ContextIdFactory.create() };
  ContextIdFactory.apply({
    attach: (own, request) => (info) => (info.isTreeDurable ? tenants[request.headers.tenant] : own),
  });
});

afterAll(() => unsubscribe('nest-execution:execution:start', count));

it('shares the instances of random graphs under compileRequestScope as Nest does', async () => {
  const faults = await faultsOfInstalledNest((graph) => observe(graph, false));
  const property = fc.asyncProperty(graphs, async (graph) => {
    fc.pre(!faults.some((fault) => fault.touches(graph)));
    executions = 0;
    const stock = await observe(graph, false);
    expect(executions).toBe(0);
    expect(await observe(graph, true)).toEqual(stock);
    expect(executions).toBe(3);
  });
  await fc.assert(property, propertySettings(80));
}, 240_000);
