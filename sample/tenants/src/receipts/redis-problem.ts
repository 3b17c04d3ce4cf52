import { Redis } from 'ioredis';

/** Says why the server at `url` cannot be used, if so. BullMQ itself would wait for it for ever. */
export async function redisProblem(url: string | undefined): Promise<string | undefined> {
  if (!url) return 'REDIS_URL is not set';
  if (!/^rediss?:\/\//.test(url) || !URL.canParse(url)) return 'REDIS_URL is not a redis:// address';
  const options = { lazyConnect: true, connectTimeout: 3_000, commandTimeout: 3_000, retryStrategy: () => null };
  const redis = new Redis(url, options).on('error', () => {});
  try {
    await redis.ping();
    return undefined;
  } catch {
    return 'the server in REDIS_URL does not answer';
  } finally {
    redis.disconnect();
  }
}
