export const whole = (value) => Math.round(value).toLocaleString('en-US');

/** A median with its quartiles. */
export function spread(summary, digits = 2) {
  if (!summary) return '';
  const [low, median, high] = [summary.low, summary.median, summary.high].map((value) => value.toFixed(digits));
  return summary.low === summary.high ? median : `${median} (${low}–${high})`;
}

export const kilobytes = (bytes) => `${(bytes / 1e3).toFixed(1)} kB`;

export const megabytes = (bytes) => `${(bytes / 1e6).toFixed(2)} MB`;

export const setupName = ({ node, nest, platform }) =>
  `Node ${node}, Nest ${nest}, ${platform === 'fastify' ? 'Fastify' : 'Express'}`;
