import { jest } from '@jest/globals';

/** Runs `work` as if `milliseconds` had passed. */
export async function later(milliseconds, work) {
  const now = performance.now.bind(performance);
  const clock = jest.spyOn(performance, 'now').mockImplementation(() => now() + milliseconds);
  try {
    return await work();
  } finally {
    clock.mockRestore();
  }
}
