import type { ExecutionKind } from '../../../common/src/index.js';
import { pathToLentValue } from '../graph/paths.js';
import type { Plan, ProviderStep, StageStep } from './plan.js';

/** A provider in a plan. */
export interface ProviderDescription {
  readonly step: 'provider';
  readonly name: string;
  readonly module: string;
  /** An `execution` provider wraps every later step. A `per-execution` one is built because it depends on such a value. */
  readonly scope: 'execution' | 'per-execution' | 'request' | 'durable' | 'transient';
  /** For a `per-execution` provider, the names on the path from it to the value that made it so. */
  readonly path: readonly string[];
}

/** Enhancers that run together, or the handler. */
export interface StageDescription {
  readonly step: 'guards' | 'interceptors' | 'pipes' | 'handler';
  readonly names: readonly string[];
}

/** One step of a plan: a provider, or a stage of Nest's pipeline. */
export type StepDescription = ProviderDescription | StageDescription;

/** What one handler will run, in order. */
export interface PlanDescription {
  /** As in `OrdersController.create`. */
  readonly handler: string;
  readonly kind: ExecutionKind;
  readonly steps: readonly StepDescription[];
  /** The steps as indented text. */
  readonly tree: string;
  /** The steps as a Mermaid flowchart. */
  readonly mermaid: string;
}

export function describePlan({ name, kind, steps: planned }: Plan<unknown>): PlanDescription {
  const steps = planned.flatMap<StepDescription>((step) =>
    step.kind === 'stage' ? describeStage(step) : describeProvider(step),
  );
  return { handler: name, kind, steps, tree: drawTree(`${name} (${kind})`, steps), mermaid: drawMermaid(steps) };
}

function describeStage({ stage, names }: StageStep<unknown>): StageDescription[] {
  if (stage === 'head-start' || stage === 'handover' || names.length === 0) return [];
  return [{ step: stage === 'outer-interceptors' ? 'interceptors' : stage, names: [...names] }];
}

function describeProvider({ kind, node }: ProviderStep): ProviderDescription[] {
  if (kind === 'supply' || kind === 'hollow' || kind === 'follow') return [];
  const provider = { step: 'provider' as const, name: node.name, module: node.moduleName, path: [] };
  if (kind === 'open') return [{ ...provider, scope: 'execution' }];
  if (node.needsPlan)
    return [{ ...provider, scope: 'per-execution', path: pathToLentValue(node).map((it) => it.name) }];
  if (kind === 'delegate') return [{ ...provider, scope: 'durable' }];
  return [{ ...provider, scope: node.scope === 'transient' ? 'transient' : 'request' }];
}

function label(step: StepDescription): string {
  if (step.step !== 'provider') return `${step.step}: ${step.names.join(', ')}`;
  if (step.scope === 'execution') return `open ${step.name} (${step.module})`;
  const reason = step.path.length > 0 ? `: ${step.path.join(' -> ')}` : '';
  return `build ${step.name} (${step.module}, ${step.scope}${reason})`;
}

function wrapsTheRest(step: StepDescription): boolean {
  return step.step === 'interceptors' || (step.step === 'provider' && step.scope === 'execution');
}

function drawTree(title: string, steps: readonly StepDescription[]): string {
  let indent = '';
  const lines = steps.map((step) => {
    const isLast = wrapsTheRest(step) || step.step === 'handler';
    const line = `${indent}${isLast ? '└─' : '├─'} ${label(step)}`;
    if (isLast) indent += '   ';
    return line;
  });
  return [title, ...lines].join('\n');
}

function drawMermaid(steps: readonly StepDescription[]): string {
  const nodes = steps.map((step, index) => {
    // A token may be any text, so everything that Mermaid could read as syntax becomes an entity.
    const text = label(step).replace(/["#&<>`\\\n\r]/g, (character) => `#${character.charCodeAt(0)};`);
    return wrapsTheRest(step) ? `  s${index}[["${text}"]]` : `  s${index}["${text}"]`;
  });
  const edges = steps
    .slice(1)
    .map((_, index) => `  s${index} ${wrapsTheRest(steps[index]) ? '== wraps ==>' : '-->'} s${index + 1}`);
  return ['flowchart TD', ...nodes, ...edges].join('\n');
}
