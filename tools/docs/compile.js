import { readFileSync } from 'node:fs';
import path from 'node:path';
import ts from 'typescript';
import { installMissing } from '../support/install.js';
import { root } from '../support/root.js';

/** Has the libraries that the migration pages start from. */
const OTHER_LIBRARIES = 'tools/bench/install';

/** The type errors in the `ts` blocks of `pages`. Each block is a file, and those of one page share a folder. */
export async function typeErrors(pages) {
  const problems = [];
  const blocks = new Map();
  for (const { file, blocks: all } of pages) {
    for (const { code, line, name = `line-${line}.ts` } of all.filter(({ language }) => language === 'ts')) {
      const fileName = path.join(`${file}.blocks`, name);
      if (blocks.has(fileName)) problems.push({ file, line, message: `An earlier block is called ${name} too.` });
      else blocks.set(fileName, { file, line, code });
    }
  }

  const options = await compilerOptions([...blocks.values()]);
  const program = ts.createProgram([...blocks.keys()], options, hostWith(blocks, options));
  for (const [fileName, { file, line }] of blocks) {
    const source = program.getSourceFile(fileName);
    for (const found of [...program.getSyntacticDiagnostics(source), ...program.getSemanticDiagnostics(source)]) {
      const message = `TS${found.code}: ${ts.flattenDiagnosticMessageText(found.messageText, '\n')}`;
      problems.push({ file, line: line + source.getLineAndCharacterOfPosition(found.start).line, message });
    }
  }
  return problems;
}

async function compilerOptions(blocks) {
  const { config } = ts.readConfigFile(path.join(root, 'tsconfig.json'), ts.sys.readFile);
  const { options } = ts.parseJsonConfigFileContent(config, ts.sys, root);
  const { dependencies } = JSON.parse(readFileSync(path.join(root, OTHER_LIBRARIES, 'package.json'), 'utf8'));
  const used = Object.keys(dependencies).filter((name) => blocks.some(({ code }) => code.includes(`'${name}'`)));
  if (used.length > 0) await installMissing(OTHER_LIBRARIES);
  for (const name of used) options.paths[name] = [typesOf(path.join(root, OTHER_LIBRARIES, 'node_modules', name))];
  // An example often injects something only to show how.
  return { ...options, noUnusedLocals: false, noUncheckedSideEffectImports: true };
}

function typesOf(folder) {
  const { types, main } = JSON.parse(readFileSync(path.join(folder, 'package.json'), 'utf8'));
  return path.join(folder, types ?? main);
}

function hostWith(blocks, options) {
  const host = ts.createCompilerHost(options);
  const folders = new Set([...blocks.keys()].map((fileName) => path.dirname(fileName)));
  return Object.assign(host, {
    readFile: (fileName) => blocks.get(fileName)?.code ?? ts.sys.readFile(fileName),
    fileExists: (fileName) => blocks.has(fileName) || ts.sys.fileExists(fileName),
    directoryExists: (folder) => folders.has(folder) || ts.sys.directoryExists(folder),
  });
}
