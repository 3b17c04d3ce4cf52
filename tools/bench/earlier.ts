interface Scenario {
  contenders: Record<string, { label: string; isOurs?: boolean }>;
  targets: object[];
}

/** Adds to a run, for each of our contenders, a twin that loads the package of `commit`, and the ratio of the two. */
export function withEarlier<Run extends { scenario: Scenario; names: string[] }>(run: Run, commit: string): Run {
  const { scenario, names } = run;
  const ours = names.filter((name) => scenario.contenders[name].isOurs);
  const twinOf = (name: string) => `${name}@${commit}`;
  const twins = ours.map((name) => {
    const contender = scenario.contenders[name];
    return [twinOf(name), { ...contender, label: `${contender.label}, at ${commit}`, isEarlier: true }];
  });
  const kept = ours.map((name) => ({ name, other: twinOf(name), metric: 'cpu', atMost: 1.02 }));
  return {
    ...run,
    names: [...names, ...ours.map(twinOf)],
    scenario: {
      ...scenario,
      contenders: { ...scenario.contenders, ...Object.fromEntries(twins) },
      targets: [...scenario.targets, ...kept],
    },
  };
}
