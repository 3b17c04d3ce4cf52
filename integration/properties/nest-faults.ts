// Where some releases of Nest share instances otherwise than the newest does. Plans follow the newest on every release.

const node = (scope, picks = [], form = 'class') => ({ form, scope, picks, property: null });

const isAlias = (nodes, id) => nodes[id].form === 'alias' && id > 0 && nodes[id].picks.length > 0;
const scopeOf = (nodes, id) => (isAlias(nodes, id) ? scopeOf(nodes, nodes[id].picks[0] % id) : nodes[id].scope);

function dependenciesOf(nodes, id) {
  const { picks, property } = nodes[id];
  return id === 0 ? [] : [...picks, property].filter((pick) => pick !== null).map((pick) => pick % id);
}

const reachesDurable = (nodes, id) =>
  dependenciesOf(nodes, id).some((next) => scopeOf(nodes, next) === 'durable' || reachesDurable(nodes, next));

const hasTransient =
  (matches) =>
  ({ nodes }) =>
    nodes.some((it, id) => it.scope === 'transient' && matches(nodes, id));

const nestsTransients = hasTransient((nodes, id) =>
  dependenciesOf(nodes, id).some((next) => scopeOf(nodes, next) === 'transient'),
);

/** `shows` tells from the replies for `example` whether Nest has the fault; `touches`, whether a graph can meet it. */
const FAULTS = [
  {
    // A transient gets the instance of another transient that its own consumer has.
    example: { nodes: [node('transient'), node('transient', [0])], roots: [1, 0], cycle: null },
    shows: ([[, inner, outer]]) => inner.N0 !== undefined && typeof outer.N1[0] === 'number',
    touches: nestsTransients,
  },
  {
    // In a chain of transients, the inquirer is the nearest one, not the consumer of the first.
    example: {
      nodes: [
        { ...node('transient'), extra: 'inquirer' },
        { ...node('transient'), property: 0 },
      ],
      roots: [0],
      cycle: null,
    },
    shows: ([[, outer]]) => 'N0 for N1' in outer.N1[0],
    touches: nestsTransients,
  },
  {
    // An alias of a transient keeps one instance.
    example: { nodes: [node('transient'), node('default', [0], 'alias')], roots: [0], cycle: null },
    shows: ([, [, again]]) => typeof again === 'number',
    touches: ({ nodes }) => nodes.some((_, id) => isAlias(nodes, id) && scopeOf(nodes, id) === 'transient'),
  },
  {
    // A transient that injects a durable provider outlives its consumer.
    example: { nodes: [node('durable'), node('transient', [0])], roots: [0], cycle: null },
    shows: ([, , [, again]]) => typeof again === 'number',
    touches: hasTransient(reachesDurable),
  },
  // One of two request-scoped classes in a cycle is left unbuilt. Releases differ in what brings that about.
  ...[
    { nodes: [node('transient'), node('default')], roots: [0], cycle: 1 },
    { nodes: [node('default')], roots: [0], cycle: 0 },
  ].map((example) => ({
    example,
    shows: (replies) => replies.some(([, , left]) => left.LEFT?.[0].RIGHT === undefined),
    touches: ({ cycle }) => cycle !== null,
  })),
];

/** Tries each example on stock Nest, through `observe`. */
export async function faultsOfInstalledNest(observe) {
  const found = [];
  for (const fault of FAULTS) if (fault.shows(await observe(fault.example))) found.push(fault);
  return found;
}
