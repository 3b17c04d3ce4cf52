import ts from 'typescript';
import type { Declarations } from './declarations.js';
import { commentOf, referencesOf, signatureOf } from './signature.js';

const INTRODUCTION = `# API reference

<!-- Generated from the doc comments in packages/ by \`npm run docs:api\`. Edit those, not this page. -->

This page has every export of the package, under the subpaths that it can be imported from. Importing any subpath
enables the \`useExecution\` provider form. The page of [errors](errors.md) says what to do about each error.`;

const SUPPORTING = `## Types that are not exported

The signatures above are built from these types. You cannot import them by name.`;

interface Export {
  name: string;
  symbol: ts.Symbol;
  subpaths: string[];
}

const code = (text: string) => `\`${text}\``;
const byName = (a: { name: string }, b: { name: string }) => a.name.localeCompare(b.name, 'en');
const list = new Intl.ListFormat('en-GB');

/** Each export once, with all the subpaths that have it. */
function exportsOf(api: Declarations): Export[] {
  const all: Export[] = [];
  for (const [subpath, symbols] of api.exports) {
    for (const [name, symbol] of symbols) {
      const known = all.find((it) => it.name === name && it.symbol === symbol);
      if (known) known.subpaths.push(subpath);
      else all.push({ name, symbol, subpaths: [subpath] });
    }
  }
  return all;
}

/** The types that the exports refer to, directly or not. A class counts only as a base: others are the package's own. */
function supportingTypes(exported: ts.Symbol[], api: Declarations): ts.Symbol[] {
  const seen = new Set(exported);
  for (const symbol of seen) {
    const bases = symbol.flags & ts.SymbolFlags.Class ? basesOf(symbol, api) : [];
    for (const other of symbol.declarations!.flatMap((declaration) => referencesOf(declaration, api))) {
      if (!(other.flags & ts.SymbolFlags.Class) || bases.includes(other)) seen.add(other);
    }
  }
  return [...seen].filter((symbol) => !exported.includes(symbol));
}

function basesOf(symbol: ts.Symbol, { checker }: Declarations): ts.Symbol[] {
  return (checker.getDeclaredTypeOfSymbol(symbol).getBaseTypes() ?? []).flatMap((base) => base.getSymbol() ?? []);
}

function entry(name: string, symbol: ts.Symbol, api: Declarations): string {
  return `### ${code(name)}\n\n${commentOf(symbol, api)}\n\n\`\`\`ts signature\n${signatureOf(symbol, api)}\n\`\`\``;
}

/** The Markdown of docs/api.md, and the exports that have no doc comment. */
export function apiPage(api: Declarations): { page: string; undocumented: string[] } {
  const all = exportsOf(api);
  const headingOf = ({ subpaths }: Export) => `## ${list.format(subpaths.map(code))}`;
  const sections = [...new Set(all.map(headingOf))].flatMap((heading) => [
    heading,
    ...all
      .filter((it) => headingOf(it) === heading)
      .sort(byName)
      .map(({ name, symbol }) => entry(name, symbol, api)),
  ]);
  const symbols = all.map(({ symbol }) => symbol);
  const supporting = supportingTypes(symbols, api).sort(byName);
  return {
    page: [INTRODUCTION, ...sections, SUPPORTING, ...supporting.map((it) => entry(it.name, it, api))].join('\n\n'),
    undocumented: all.filter(({ symbol }) => !commentOf(symbol, api)).map(({ name }) => name),
  };
}
