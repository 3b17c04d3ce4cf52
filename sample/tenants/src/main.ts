import { NestFactory } from '@nestjs/core';
import { AppModule } from './app.module.js';
import { Sessions } from './auth/sessions.service.js';
import { provision } from './provision.js';

const { DATABASE_URL, PORT = 3000 } = process.env;
if (!DATABASE_URL) throw new Error('Set DATABASE_URL, or run `npm start -- tenants`.');

const directory = await provision(DATABASE_URL);
const app = await NestFactory.create(AppModule.serving(directory), { logger: ['fatal', 'error', 'warn'] });
app.enableShutdownHooks();
await app.listen(PORT, '127.0.0.1');

const url = await app.getUrl();
const tokens = [...directory.keys()].map((tenant) => `${tenant.toUpperCase()}=${app.get(Sessions).signIn({ tenant })}`);
const notes = (token: string): string => `curl ${url}/notes -H "authorization: Bearer $${token}"`;

console.log(`
The notes are at ${url}. Ctrl-C stops the app.
The tenants alpha and beta have a database each; gamma and delta share one.

Keep the token of a user of each:
  ${tokens.join('\n  ')}

Write as two tenants:
  ${notes('ALPHA')} -H 'content-type: application/json' -d '{"text":"Only for alpha"}'
  ${notes('GAMMA')} -H 'content-type: application/json' -d '{"text":"Only for gamma"}'

See that each reads only its own, although the query has no WHERE:
  ${notes('ALPHA')}
  ${notes('GAMMA')}
  ${notes('DELTA')}
`);
