import { existsSync, readdirSync } from 'node:fs';
import path from 'node:path';
import { installMissing } from '../support/install.js';
import { root } from '../support/root.js';
import { runTool, ToolError } from '../support/tool.js';

function allPages() {
  const inside = (folder, options) => readdirSync(path.join(root, folder), options).map((name) => `${folder}/${name}`);
  return [...inside('.'), ...inside('docs', { recursive: true }), ...inside('sample').map((at) => `${at}/README.md`)]
    .map((file) => path.join(root, file))
    .filter((file) => file.endsWith('.md') && existsSync(file));
}

/** Compiles the `ts` blocks and follows the relative links of the pages that are named, or else of every page. */
await runTool(async () => {
  const named = process.argv.slice(2).map((file) => path.resolve(file));
  const missing = named.find((file) => !existsSync(file));
  if (missing) throw new ToolError(`There is no page ${missing}.\nUsage: npm run check:docs -- [page.md ...]`);

  // These modules need what is installed here.
  await installMissing();
  const { readPage } = await import('./page.js');
  const { brokenLinks } = await import('./links.js');
  const { typeErrors } = await import('./compile.js');

  const pages = (named.length > 0 ? named : allPages()).map(readPage);
  const problems = [...(await typeErrors(pages)), ...brokenLinks(pages)];
  for (const { file, line, message } of problems) console.error(`${path.relative(root, file)}:${line}: ${message}`);
  const blocks = pages.flatMap((page) => page.blocks).filter(({ language }) => language === 'ts');
  console.log(`Pages: ${pages.length}. TypeScript blocks: ${blocks.length}. Problems: ${problems.length}.`);
  return problems.length > 0 ? 1 : 0;
});
