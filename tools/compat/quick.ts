const NEST = ['differential', 'providers', 'seams', 'entry-points', 'properties/request-scope'];
const DRIVERS = ['typeorm/', 'sql/early-reads', 'transactions/(atomicity|first-statement|lost-connection|typeorm)'];
// AsyncLocalStorage and the timing of sockets and streams are what differs between majors of Node.
const NODE = ['differential', 'live', 'context/http', 'providers/streams', 'transactions/(atomicity|propagation)'];

const specs = (...groups: string[][]) => groups.flat().map((pattern) => `integration/${pattern}`);

/** The stacks that behave unlike the two that `npm test` runs on, each with the specs that could tell. */
export const QUICK_SPECS: Record<string, string[]> = {
  'nest11-oldest': specs(NEST, DRIVERS),
  'nest11.1.28': specs(NEST),
  'nest11.2.7': specs(NEST),
  'nest11-node22': specs(NODE),
  'nest12-oldest': specs(NEST, DRIVERS),
  'nest12.1': specs(NEST),
  'nest12-node24': specs(NODE),
};

/** Fewer generated cases, and only the drivers whose release a stack changes. */
export const QUICK_SETTINGS = { PROPERTY_RUNS: '25', BACKENDS: 'TypeORM|^pg' };
