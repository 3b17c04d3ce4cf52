import { readFileSync } from 'node:fs';
import path from 'node:path';
import ts from 'typescript';
import { root } from '../../support/root.js';

/** The package's declaration files, as a user's compiler sees them. */
export interface Declarations {
  checker: ts.TypeChecker;
  /** What each subpath exports, by name. */
  exports: Map<string, Map<string, ts.Symbol>>;
  /** The symbol that a name leads to, through any imports and exports. */
  resolve(symbol: ts.Symbol): ts.Symbol;
  isOwn(symbol: ts.Symbol): boolean;
}

/** Emits the declarations of the build into memory. They hold the types that the source leaves to inference. */
function emit(): { files: Map<string, string>; options: ts.CompilerOptions } {
  const { config } = ts.readConfigFile(path.join(root, 'tsconfig.esm.json'), ts.sys.readFile);
  const parsed = ts.parseJsonConfigFileContent(config, ts.sys, root);
  const options = {
    ...parsed.options,
    emitDeclarationOnly: true,
    stripInternal: true,
    noCheck: true,
    outDir: undefined,
  };
  const files = new Map<string, string>();
  ts.createProgram(parsed.fileNames, options).emit(undefined, (file, text) => files.set(file, text));
  return { files, options };
}

export function readDeclarations(): Declarations {
  const { files, options } = emit();
  const isHiddenSource = (file: string) => files.has(file.replace(/\.ts$/, '.d.ts'));
  const host = Object.assign(ts.createCompilerHost(options, true), {
    readFile: (file: string) => files.get(file) ?? ts.sys.readFile(file),
    fileExists: (file: string) => files.has(file) || (!isHiddenSource(file) && ts.sys.fileExists(file)),
  });
  const program = ts.createProgram([...files.keys()], options, host);
  const checker = program.getTypeChecker();
  const resolve = (symbol: ts.Symbol) =>
    symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol;

  const manifest = JSON.parse(readFileSync(path.join(root, 'package.json'), 'utf8'));
  const exports: Declarations['exports'] = new Map();
  for (const subpath of Object.keys(manifest.exports).filter((key) => !key.endsWith('.json'))) {
    const entry = program.getSourceFile(path.join(root, 'packages', subpath.slice(2) || 'core', 'src/index.d.ts'));
    if (!entry) throw new Error(`package.json exports ${subpath}, but packages/ has no index.ts for it.`);
    const symbols = checker.getExportsOfModule(checker.getSymbolAtLocation(entry)!);
    exports.set(manifest.name + subpath.slice(1), new Map(symbols.map((symbol) => [symbol.name, resolve(symbol)])));
  }
  const isOwn = (symbol: ts.Symbol) => files.has(symbol.declarations?.[0]?.getSourceFile().fileName ?? '');
  return { checker, exports, resolve, isOwn };
}
