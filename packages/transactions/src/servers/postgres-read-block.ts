import { classifyPostgresError } from './postgres-client.js';
import type { Protocol } from './postgres-protocol.js';

/** A transaction block around one read. The client hears nothing of it, and gets the read's outcome once it has ended. */
export class ReadBlock {
  /** Whether the server has all of the read. A cursor sends its Sync only once it has heard of an error. */
  isSent = false;
  #failure: unknown;

  constructor(
    private readonly protocol: Protocol,
    private readonly sendQuery: (text: string) => void,
    private readonly onEnd: () => void,
  ) {}

  /** Gives `true` for a message that the client must not see, or not yet. */
  divert(event: string, message: unknown): boolean {
    if (event === 'commandComplete') return /^(?:COMMIT|ROLLBACK)$/.test((message as { text: string }).text);
    if (event === 'errorMessage' && this.isSent && classifyPostgresError(message) !== 'disconnected') {
      this.#failure ??= message;
      return true;
    }
    if (event !== 'readyForQuery') return false;
    // The COMMIT that went with the read was skipped after an error, or the read was a simple query.
    if ((message as { status: string }).status !== 'I') {
      this.sendQuery('COMMIT');
      return true;
    }
    this.onEnd();
    if (this.#failure) this.protocol.emit('errorMessage', this.#failure);
    return false;
  }
}
