import { randomBytes } from 'node:crypto';
import { Injectable } from '@nestjs/common';

/** Whoever made a request. */
export interface User {
  readonly tenant: string;
}

/** Bearer tokens, kept in memory. A real application would ask its identity provider. */
@Injectable()
export class Sessions {
  readonly #users = new Map<string, User>();

  signIn(user: User): string {
    const token = randomBytes(16).toString('hex');
    this.#users.set(token, user);
    return token;
  }

  userOf(token: string): User | undefined {
    return this.#users.get(token);
  }
}
