/** The samples of one scenario, a list per contender. A contender that fails drops out and the others go on. */
export class Results {
  samples = new Map();
  failures = new Map();

  constructor(names) {
    for (const name of names) this.samples.set(name, []);
  }

  /** Runs `step(name)` for each contender still in, starting one further along each round. Keeps what it returns. */
  async round(number, step) {
    const names = [...this.samples.keys()];
    const first = number % names.length;
    for (const name of [...names.slice(first), ...names.slice(0, first)]) {
      try {
        const sample = await step(name);
        if (sample) this.samples.get(name).push(sample);
      } catch (error) {
        this.samples.delete(name);
        this.failures.set(name, error.message);
      }
    }
  }

  /** Adds metrics that were taken once to every sample of a contender. */
  addToAll(name, metrics) {
    for (const sample of this.samples.get(name)) Object.assign(sample, metrics);
  }

  /** The median and quartiles of one metric of a contender. */
  summary(name, metric) {
    return summarize(this.samples.get(name).map((sample) => sample[metric]));
  }

  /** The median and quartiles of a metric's ratio between two contenders, taken round by round. */
  ratio(name, other, metric) {
    const [above, below] = [this.samples.get(name), this.samples.get(other)];
    return above && below && summarize(above.map((sample, round) => sample[metric] / below[round][metric]));
  }
}

function summarize(values) {
  const sorted = values.toSorted((a, b) => a - b);
  const quantile = (share) => {
    const position = (sorted.length - 1) * share;
    const [below, above] = [sorted[Math.floor(position)], sorted[Math.ceil(position)]];
    return below + (above - below) * (position % 1);
  };
  return { low: quantile(0.25), median: quantile(0.5), high: quantile(0.75) };
}
