// Writes docs/api.md from the source. With --check, it fails instead if the page is out of date.
import { readFileSync, writeFileSync } from 'node:fs';
import path from 'node:path';
import { parseArgs } from 'node:util';
import { format, resolveConfig } from 'prettier';
import { root } from '../../support/root.js';
import { runTool, ToolError } from '../../support/tool.js';
import { readDeclarations } from './declarations.js';
import { apiPage } from './page.js';

const PAGE = path.join(root, 'docs/api.md');

await runTool(async () => {
  const { check } = parseArgs({ options: { check: { type: 'boolean' } } }).values;
  const { page, undocumented } = apiPage(readDeclarations());
  const text = await format(page, { ...(await resolveConfig(PAGE)), filepath: PAGE });
  if (!check) writeFileSync(PAGE, text);
  else if (readFileSync(PAGE, 'utf8') !== text)
    throw new ToolError('docs/api.md is out of date. Run `npm run docs:api`.');
  if (undocumented.length > 0) throw new ToolError(`These exports need a doc comment: ${undocumented.join(', ')}.`);
});
