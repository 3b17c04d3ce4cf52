import { BOOLEAN, checkOptions, FUNCTION, type Rules } from '../../../transactions/src/extension.js';

export type Server = 'postgres' | 'mysql';

export const ADAPTER_NAMES = { postgres: '@prisma/adapter-pg', mysql: '@prisma/adapter-mariadb' };

const TEXT = { expected: 'a string', accepts: (value: unknown) => typeof value === 'string' };
const RULES: Record<Server, Rules> = {
  postgres: { schema: TEXT, statementNameGenerator: FUNCTION, userDefinedTypeParser: FUNCTION },
  mysql: { database: TEXT, useTextProtocol: BOOLEAN },
};

export function checkAdapterOptions(server: Server, options: object): void {
  checkOptions('prismaAdapter()', options, RULES[server]);
}
