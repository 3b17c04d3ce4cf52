import { Redis } from 'ioredis';

const FIX = 'Start a Redis server and name it: REDIS_URL=redis://127.0.0.1:6379 npm start -- orders';

/** Says why the server at `url` cannot be used, if so. BullMQ itself would wait for it for ever. */
export async function redisProblem(url: string | undefined): Promise<string | undefined> {
  if (!url) return `The orders sample needs Redis, and REDIS_URL is not set.\n${FIX}`;
  if (!/^rediss?:\/\//.test(url) || !URL.canParse(url)) return `REDIS_URL is not a redis:// address.\n${FIX}`;

  const options = { lazyConnect: true, connectTimeout: 3_000, commandTimeout: 3_000, retryStrategy: () => null };
  let cause: Error | undefined;
  const redis = new Redis(url, options).on('error', (error) => (cause ??= error));
  try {
    await redis.ping();
    return undefined;
  } catch (error) {
    const { message, code } = (cause ?? error) as NodeJS.ErrnoException;
    return `The Redis server in REDIS_URL cannot be used: ${message || code}.\n${FIX}`;
  } finally {
    redis.disconnect();
  }
}
