/** Seeded, so that CI repeats itself. `PROPERTY_SEED` and `PROPERTY_RUNS` explore further. */
export function propertySettings(runs) {
  return { seed: Number(process.env.PROPERTY_SEED ?? 20_261), numRuns: Number(process.env.PROPERTY_RUNS ?? runs) };
}
