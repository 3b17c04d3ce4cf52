import { describe, expect, it } from '@jest/globals';
import { realProject } from '../support/project.js';
import { notesDatabase } from './cases.js';

const { RABBITMQ_URL } = process.env;

// The module is CommonJS, which jest cannot load on Nest 12.
(RABBITMQ_URL ? describe : describe.skip)(
  `@golevelup/nestjs-rabbitmq${RABBITMQ_URL ? '' : ' (needs RABBITMQ_URL)'}`,
  () => {
    const database = notesDatabase();
    const project = realProject('integration/entry-points/rabbitmq', {
      packages: ['context', 'transactions', 'typeorm'],
    });

    it('gives each delivery its providers, context and transaction, and has a failed one delivered again', async () => {
      const { message, stderr } = await project.start([], { DATABASE_URL: database.url });
      expect(message ?? stderr).toEqual({
        seen: [
          [1, 'sent'],
          [2, 'sent'],
        ],
      });
      expect(await database.stored()).toEqual(['delivery 2']);
    }, 120_000);
  },
);
