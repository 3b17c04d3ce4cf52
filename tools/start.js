import { existsSync, readdirSync } from 'node:fs';
import path from 'node:path';
import { parseArgs } from 'node:util';
import { databaseUrl } from './postgres/embedded-postgres.js';
import { installMissing } from './support/install.js';
import { freePort } from './support/processes.js';
import { root } from './support/root.js';
import { generateClients, launchSource, sampleFile, untilServing } from './support/sample.js';
import { runTool, ToolError } from './support/tool.js';

const samplesWith = (file) =>
  readdirSync(path.join(root, 'sample')).filter((name) => existsSync(sampleFile(name, file)));

function readArguments() {
  const { values, positionals } = parseArgs({ options: { demo: { type: 'boolean' } }, allowPositionals: true });
  const name = positionals.join(' ') || 'bank';
  const samples = samplesWith(values.demo ? 'demo.ts' : 'main.ts');
  if (!samples.includes(name)) {
    const kind = values.demo ? 'demo' : 'sample';
    throw new ToolError(`There is no ${kind} named "${name}". Choose one of: ${samples.join(', ')}.`);
  }
  return { name, demo: values.demo };
}

async function choosePort(fallback) {
  const wanted = process.env.PORT || fallback;
  try {
    return await freePort(Number(wanted));
  } catch (error) {
    throw new ToolError(`Cannot listen on port ${wanted} (${error.code}). Set PORT to a free port.`);
  }
}

await runTool(async ({ defer }) => {
  const { name, demo } = readArguments();
  const port = await choosePort(demo ? 0 : 3000);
  await installMissing();
  if (existsSync(path.join(root, 'sample', name, 'schema.prisma'))) await generateClients(`sample/${name}`);
  const env = { PORT: port, DATABASE_URL: await databaseUrl(defer) };

  const app = launchSource(sampleFile(name, 'main.ts'), { env, stdio: demo ? ['ignore', 'ignore', 2] : 'inherit' });
  defer(app.stop);
  if (!demo) return app.exited;

  await untilServing(app, `http://127.0.0.1:${port}`);
  const client = launchSource(sampleFile(name, 'demo.ts'), { env });
  defer(client.stop);
  return client.exited;
});
