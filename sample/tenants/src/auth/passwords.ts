import { randomBytes, scrypt, timingSafeEqual } from 'node:crypto';
import { promisify } from 'node:util';

const derive = promisify<string, string, number, Buffer>(scrypt);

export async function hashPassword(password: string, salt = randomBytes(16).toString('hex')): Promise<string> {
  return `${salt}:${(await derive(password, salt, 32)).toString('hex')}`;
}

/** It takes as long for a user who does not exist. */
export async function isPassword(password: string, hash: string | undefined): Promise<boolean> {
  const given = await hashPassword(password, hash?.split(':')[0]);
  return hash !== undefined && timingSafeEqual(Buffer.from(given), Buffer.from(hash));
}
