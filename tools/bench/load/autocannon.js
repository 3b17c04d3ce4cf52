import { createRequire } from 'node:module';

const require = createRequire(new URL('../install/', import.meta.url));

export async function autocannon({ url, user, expected, connections, seconds, requests }) {
  const run = require('autocannon');
  const options = { url, connections, headers: { 'x-user': user }, expectBody: expected, sampleInt: 50 };
  const before = process.cpuUsage();
  const instance = run({ ...options, ...(requests ? { amount: requests } : { duration: seconds + 1 }) });
  const timer = setTimeout(() => instance.stop(), seconds * 1000);
  const result = await instance;
  clearTimeout(timer);
  const cpu = process.cpuUsage(before);
  return {
    replies: result.requests.total,
    failed: result.errors + result.mismatches + result.non2xx,
    seconds: (result.finish - result.start) / 1000,
    cpuSeconds: (cpu.user + cpu.system) / 1e6,
  };
}
