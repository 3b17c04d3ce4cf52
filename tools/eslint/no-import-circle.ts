import { existsSync, readFileSync, statSync } from 'node:fs';
import { createRequire } from 'node:module';
import path from 'node:path';
import type { Rule } from 'eslint';

// `import` would first scan all of the compiler for its export names.
const ts: typeof import('typescript') = createRequire(import.meta.url)('typescript');

interface Import {
  readonly file: string;
  readonly position: number;
}

/** An editor keeps ESLint loaded while files change. */
const known = new Map<string, { readonly changed: number; readonly imports: Import[] }>();

function importsIn(file: string, text: string): Import[] {
  return ts.preProcessFile(text, true, true).importedFiles.flatMap(({ fileName, pos }) => {
    if (!fileName.startsWith('.')) return [];
    const target = path.resolve(path.dirname(file), fileName);
    const found = [target.replace(/\.js$/, '.ts'), target].find((it) => /\.[cm]?[jt]s$/.test(it) && existsSync(it));
    return found === undefined ? [] : { file: found, position: pos };
  });
}

function importsOf(file: string): Import[] {
  const changed = statSync(file).mtimeMs;
  let entry = known.get(file);
  if (entry?.changed !== changed) {
    known.set(file, (entry = { changed, imports: importsIn(file, readFileSync(file, 'utf8')) }));
  }
  return entry.imports;
}

/** The shortest chain of imports that leads from `start` to `goal` through no file of `cleared`. */
function chainTo(goal: string, start: string, cleared: Set<string>): string[] | undefined {
  const chains = new Map([[start, [start]]]);
  for (const [file, chain] of chains) {
    if (file === goal) return chain;
    if (cleared.has(file)) continue;
    for (const next of importsOf(file)) if (!chains.has(next.file)) chains.set(next.file, [...chain, next.file]);
  }
  for (const file of chains.keys()) cleared.add(file);
  return undefined;
}

/** Unlike the rules of the import plugins, this one counts imports of types too. */
export const noImportCircle: Rule.RuleModule = {
  meta: { type: 'problem', messages: { circle: 'These imports form a circle: {{chain}}.' } },
  create: (context) => ({
    Program() {
      const { filename, sourceCode } = context;
      const cleared = new Set<string>();
      for (const { file, position } of importsIn(filename, sourceCode.text)) {
        const chain = chainTo(filename, file, cleared)?.map((it) => path.relative(path.dirname(filename), it));
        if (chain === undefined) continue;
        const data = { chain: [path.basename(filename), ...chain].join(' -> ') };
        context.report({ loc: sourceCode.getLocFromIndex(position), messageId: 'circle', data });
      }
    },
  }),
};
