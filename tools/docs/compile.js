import path from 'node:path';
import ts from 'typescript';
import { root } from '../support/root.js';
import { generateClients } from '../support/sample.js';

/** Files that an example may import without showing them, and what stands for each. */
const IMPLIED = {
  'prisma.service.js': 'sample/prisma/src/prisma.service.js',
  'generated/client.js': 'sample/prisma/src/generated/client.js',
};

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

  const options = compilerOptions();
  const files = new Map([...(await impliedFiles(blocks)), ...blocks]);
  const program = ts.createProgram([...blocks.keys()], options, hostWith(files, options));
  for (const [fileName, { file, line }] of blocks) {
    const source = program.getSourceFile(fileName);
    for (const found of [...program.getSyntacticDiagnostics(source), ...program.getSemanticDiagnostics(source)]) {
      const message = `TS${found.code}: ${ts.flattenDiagnosticMessageText(found.messageText, '\n')}`;
      problems.push({ file, line: line + source.getLineAndCharacterOfPosition(found.start).line, message });
    }
  }
  return problems;
}

async function impliedFiles(blocks) {
  const files = new Map();
  for (const [fileName, { code }] of blocks) {
    for (const [name, source] of Object.entries(IMPLIED).filter(([name]) => code.includes(`'./${name}'`))) {
      if (source.startsWith('sample/prisma/')) await generateClients('sample/prisma');
      const file = path.join(path.dirname(fileName), name.replace(/js$/, 'ts'));
      files.set(file, { code: `export * from ${JSON.stringify(path.join(root, source))};` });
    }
  }
  return files;
}

function compilerOptions() {
  const { config } = ts.readConfigFile(path.join(root, 'tsconfig.json'), ts.sys.readFile);
  const { options } = ts.parseJsonConfigFileContent(config, ts.sys, root);
  // An example often injects something only to show how.
  return { ...options, noUnusedLocals: false, noUncheckedSideEffectImports: true };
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
