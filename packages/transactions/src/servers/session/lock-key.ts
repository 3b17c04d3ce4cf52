import { createHash } from 'node:crypto';
import type { LockKey } from './session-tools.interface.js';

/** Servers limit the length of a lock's name and may ignore its case. UTF-16 keeps even ill-formed strings apart. */
export function digestOf(key: LockKey): Buffer {
  return createHash('sha256').update(String(key), 'utf16le').digest();
}
