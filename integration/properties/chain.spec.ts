import { expect, it } from '@jest/globals';
import { Scope } from '@nestjs/common';
import { REQUEST } from '@nestjs/core';
import fc from 'fast-check';
import { ExecutionRunner } from 'nest-execution';
import { setImmediate as turn } from 'node:timers/promises';
import { standalone } from '../support/app.js';
import { service } from '../support/providers.js';
import { propertySettings } from './settings.js';

const BEHAVIOURS = ['plain', 'plain', 'plain', 'unawaited', 'retry', 'skip', 'fail-opening', 'fail-closing'];

const graphs = fc.record({
  nodes: fc.array(
    fc.record({
      kind: fc.constantFrom('execution', 'execution', 'class', 'request', 'factory'),
      behaviour: fc.constantFrom(...BEHAVIOURS),
      slow: fc.boolean(),
      picks: fc.array(fc.nat(), { maxLength: 3 }),
    }),
    { minLength: 1, maxLength: 12, size: 'max' },
  ),
  roots: fc.array(fc.nat(), { minLength: 1, maxLength: 3 }),
  handlerFailures: fc.nat(2),
});

/** Each node depends on earlier ones only. Every value carries the request that it was made for. */
function providersOf(nodes) {
  return nodes.map(({ kind, behaviour, slow, needs }, id) => {
    const provide = `N${id}`;
    const inject = [REQUEST, ...needs.map((need) => `N${need}`)];
    const make = (run, dependencies) => {
      for (const dependency of dependencies) {
        if (dependency.run !== run || dependency.isStale()) run.faults.push(`${provide} got a foreign or closed value`);
      }
      return { run, isStale: () => dependencies.some((dependency) => dependency.isStale()) };
    };
    if (kind === 'factory') {
      const useFactory = async (run, ...dependencies) => (
        await turn(),
        run.log.push(['build', id]),
        make(run, dependencies)
      );
      return { provide, inject, useFactory };
    }
    if (kind !== 'execution') {
      const built = (it) => {
        const [run, ...dependencies] = it.dependencies;
        run.log.push(['build', id]);
        Object.assign(it, make(run, dependencies));
      };
      return {
        provide,
        useClass: service(provide, inject, { scope: kind === 'request' ? Scope.REQUEST : undefined, built }),
      };
    }
    async function useExecution(next, run, ...dependencies) {
      const lend = () => {
        let over = false;
        const settled = next({ ...make(run, dependencies), isStale: () => over });
        return settled.finally(() => (over = true));
      };
      if (behaviour === 'unawaited') {
        run.log.push(['open', id]);
        const close = () => run.log.push(['close', id]);
        return void next(make(run, dependencies)).then(close, close);
      }
      run.log.push(['open', id]);
      try {
        if (slow) await turn();
        if (behaviour === 'skip') return `skipped by ${id}`;
        if (behaviour === 'fail-opening') throw new Error(`opening ${id}`);
        await (behaviour === 'retry' ? lend().catch(lend) : lend());
        if (behaviour === 'fail-closing') throw new Error(`closing ${id}`);
      } finally {
        if (slow) await turn();
        run.log.push(['close', id]);
      }
    }
    return { provide, inject, useExecution };
  });
}

/** What the contract says must happen, worked out by plain recursion. */
function model(nodes, roots, handlerFailures) {
  const order = new Set();
  const visit = (id) => (nodes[id].needs.forEach(visit), order.add(id));
  roots.forEach(visit);
  const perExecution = (id) => nodes[id].kind === 'execution' || nodes[id].needs.some(perExecution);

  const log = [];
  const kept = new Set();
  let handled = 0;
  function run([id, ...rest]) {
    if (id === undefined) return ++handled > handlerFailures ? 'done' : 'Error: handler';
    const { kind, behaviour } = nodes[id];
    if (kind !== 'execution') {
      if (perExecution(id) || !kept.has(id)) log.push(['build', id]);
      kept.add(id);
      return run(rest);
    }
    log.push(['open', id]);
    let outcome = { skip: `skipped by ${id}`, 'fail-opening': `Error: opening ${id}` }[behaviour] ?? run(rest);
    if (behaviour === 'retry' && outcome.startsWith('Error')) outcome = run(rest);
    if (behaviour === 'fail-closing' && !outcome.startsWith('Error')) outcome = `Error: closing ${id}`;
    log.push(['close', id]);
    return outcome;
  }
  return { outcome: run([...order]), log, faults: [] };
}

it('opens, closes, retries and skips random graphs as the contract says, in overlapping executions', async () => {
  const property = fc.asyncProperty(graphs, async (graph) => {
    const nodes = graph.nodes.map((node, id) => ({
      ...node,
      needs: id === 0 ? [] : node.picks.map((pick) => pick % id),
    }));
    const roots = graph.roots.map((pick) => nodes.length - 1 - (pick % nodes.length));
    const { app } = await standalone({ providers: providersOf(nodes) });

    const execute = async () => {
      const request = { log: [], faults: [] };
      let handled = 0;
      const handle = async (...values) => {
        await turn();
        if (values.some((value) => value.run !== request || value.isStale()))
          request.faults.push('the handler got a foreign value');
        if (++handled <= graph.handlerFailures) throw new Error('handler');
        return 'done';
      };
      const outcome = await app
        .get(ExecutionRunner)
        .run(
          roots.map((id) => `N${id}`),
          handle,
          { request },
        )
        .catch(String);
      return { outcome, log: [...request.log], faults: request.faults };
    };
    const expected = model(nodes, roots, graph.handlerFailures);
    expect(await Promise.all([execute(), execute(), execute()])).toEqual([expected, expected, expected]);
  });
  await fc.assert(property, propertySettings(200));
}, 120_000);
