import { ContextOptionsError } from '../context.errors.js';
import type { RequestContextStep } from './request-context-options.interface.js';

/** Outermost first: each step after those it depends on, and otherwise as listed. */
export function orderSteps(steps: readonly RequestContextStep[]): RequestContextStep[] {
  const byName = new Map<string, RequestContextStep>();
  for (const step of steps) {
    if (byName.has(step.name)) throw new ContextOptionsError(`two steps are named "${step.name}"`, 'Rename one.');
    byName.set(step.name, step);
  }

  const ordered = new Set<RequestContextStep>();
  function visit(step: RequestContextStep, path: readonly string[]): void {
    if (ordered.has(step)) return;
    if (path.includes(step.name)) {
      const cycle = [...path.slice(path.indexOf(step.name)), step.name].join(' -> ');
      throw new ContextOptionsError(`its steps form a cycle, ${cycle}`, 'Remove one of these names from dependsOn.');
    }
    for (const name of step.dependsOn ?? []) {
      const dependency = byName.get(name);
      if (!dependency) {
        throw new ContextOptionsError(
          `the step "${step.name}" depends on "${name}", which is not a step`,
          `Add that step, or depend on one of: ${[...byName.keys()].join(', ')}.`,
        );
      }
      visit(dependency, [...path, step.name]);
    }
    ordered.add(step);
  }
  for (const step of steps) visit(step, []);
  return [...ordered];
}
