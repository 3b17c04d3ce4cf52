import { Injectable, Logger } from '@nestjs/common';
import { RequestContext } from 'nest-execution/context';

/** A singleton that starts each line with the id of the current request. */
@Injectable()
export class RequestLogger {
  readonly #logger = new Logger('Audit');

  constructor(private readonly context: RequestContext) {}

  log(message: string): void {
    this.#logger.log(`[${this.context.id ?? 'no request'}] ${message}`);
  }
}
