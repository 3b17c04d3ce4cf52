import { installMissing } from './support/install.js';
import { launch } from './support/processes.js';
import { generateClients } from './support/sample.js';
import { runTool } from './support/tool.js';

const CHECKS = {
  ESLint: ['node_modules/eslint/bin/eslint.js', '--max-warnings=0', '.'],
  Prettier: ['node_modules/prettier/bin/prettier.cjs', '--check', '--log-level=warn', '.'],
  tsc: ['node_modules/typescript/bin/tsc', '-p', '.'],
  docs: ['tools/docs/check.js'],
  'API page': ['--import', './tools/typescript/register.js', 'tools/docs/api/main.ts', '--check'],
};

async function passes([name, args]) {
  const passed = (await launch(process.execPath, args).exited) === 0;
  console.log(`${name}: ${passed ? 'passed' : 'FAILED'}`);
  return passed;
}

await runTool(async () => {
  await installMissing();
  await generateClients();
  const results = await Promise.all(Object.entries(CHECKS).map(passes));
  return results.filter((passed) => !passed).length;
});
