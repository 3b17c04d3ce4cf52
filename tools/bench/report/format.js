export const whole = (value) => Math.round(value).toLocaleString('en-US');

/** A median with its quartiles. */
export function spread(summary, digits = 2) {
  if (!summary) return '';
  const [low, median, high] = [summary.low, summary.median, summary.high].map((value) => value.toFixed(digits));
  return summary.low === summary.high ? median : `${median} (${low}–${high})`;
}

export const setupName = ({ nest, platform }) => `Nest ${nest}, ${platform === 'fastify' ? 'Fastify' : 'Express'}`;
