// Loaded into a bank process on the "tracer" route. The instrumentation wraps every query and adds a comment to it.
import { createRequire } from 'node:module';

const load = createRequire(new URL('../installs/coexistence/package.json', import.meta.url));
const { PgInstrumentation } = load('@opentelemetry/instrumentation-pg');
const { BasicTracerProvider } = load('@opentelemetry/sdk-trace-base');

new PgInstrumentation({ addSqlCommenterCommentToQueries: true }).setTracerProvider(new BasicTracerProvider());

// Its hook sees only what is loaded with require().
const { Client } = createRequire(import.meta.url)('pg');
if (!Client.prototype.query.__wrapped) throw new Error('OpenTelemetry has not instrumented pg.');
