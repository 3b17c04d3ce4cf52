import { installMissing } from './support/install.js';
import { launch } from './support/processes.js';
import { generateClients } from './support/sample.js';
import { runTool } from './support/tool.js';

const CHECKS = {
  ESLint: ['node_modules/eslint/bin/eslint.js', '--max-warnings=0', '.'],
  Prettier: ['node_modules/prettier/bin/prettier.cjs', '--check', '--log-level=warn', '.'],
  tsc: ['node_modules/typescript/bin/tsc', '-p', '.'],
  docs: ['tools/docs/check.js'],
};

await runTool(async () => {
  await installMissing();
  await generateClients();
  let failures = 0;
  for (const [name, args] of Object.entries(CHECKS)) {
    const passed = (await launch(process.execPath, args).exited) === 0;
    console.log(`${name}: ${passed ? 'passed' : 'FAILED'}`);
    if (!passed) failures++;
  }
  return failures;
});
