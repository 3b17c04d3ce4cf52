import ts from 'typescript';
import type { Declarations } from './declarations.js';

const HIDDEN = ts.ModifierFlags.Private | ts.ModifierFlags.Protected;

/** The package's own types and classes that `node` names. */
export function referencesOf(node: ts.Node, api: Declarations): ts.Symbol[] {
  const found: ts.Symbol[] = [];
  (function visit(child: ts.Node): void {
    if (ts.isClassElement(child) && !isForUsers(child)) return;
    const symbol = ts.isIdentifier(child) && api.checker.getSymbolAtLocation(child);
    const target = symbol && api.resolve(symbol);
    const kinds = ts.SymbolFlags.Interface | ts.SymbolFlags.TypeAlias | ts.SymbolFlags.Class;
    if (target && target.flags & kinds && api.isOwn(target)) found.push(target);
    ts.forEachChild(child, visit);
  })(node);
  return found;
}

/** Leaves out what is private. Constructors and lifecycle hooks are Nest's to call, unless a doc comment offers them. */
function isForUsers(member: ts.ClassElement): boolean {
  if (ts.getCombinedModifierFlags(member) & HIDDEN) return false;
  if (member.name && (ts.isPrivateIdentifier(member.name) || ts.isComputedPropertyName(member.name))) return false;
  if (ts.getJSDocCommentsAndTags(member).length > 0) return true;
  const isLifecycleHook = /^(on(Module|Application)|beforeApplication)/.test(member.name?.getText() ?? '');
  return !ts.isConstructorDeclaration(member) && !isLifecycleHook;
}

function textOf(declaration: ts.Declaration, { checker }: Declarations): string {
  if (ts.isVariableDeclaration(declaration)) return `const ${declaration.getText()};`;
  if (!ts.isClassDeclaration(declaration)) return declaration.getText();
  // Where a class extends an expression, the compiler makes up a name for it. Its type tells the reader more.
  const base = () => checker.typeToString(checker.getTypeAtLocation(declaration).getBaseTypes()![0]);
  const { text } = declaration.getSourceFile();
  const head = text.slice(declaration.getStart(), declaration.members.pos).replace(/\w+_base\b/, base);
  const members = declaration.members.filter(isForUsers);
  return `${head}${members.map((member) => member.getFullText()).join('')}\n}`;
}

/** The declarations of a symbol, with the doc comments of their members. */
export function signatureOf(symbol: ts.Symbol, api: Declarations): string {
  return symbol
    .declarations!.map((declaration) => textOf(declaration, api).replace(/^(export )?(declare )?/, ''))
    .join('\n')
    .replaceAll(/import\("[^"]+"\)\./g, '');
}

/** The doc comment of a symbol, as Markdown. */
export function commentOf(symbol: ts.Symbol, { checker }: Declarations): string {
  const tags = symbol.getJsDocTags(checker).map(({ name, text }) => `_${name}:_ ${ts.displayPartsToString(text)}`);
  const comment = ts.displayPartsToString(symbol.getDocumentationComment(checker));
  return [comment, ...tags].join('\n\n').replaceAll(/\{@link (\S+?)\s*\}/g, '`$1`');
}
