import { readFileSync } from 'node:fs';
import GithubSlugger from 'github-slugger';
import MarkdownIt from 'markdown-it';

const markdown = new MarkdownIt({ html: true });
const FILE_NAME = /^\/\/ ([\w.-]+\.ts)\n/;
const TARGET_ATTRIBUTE = { link_open: 'href', image: 'src' };

/**
 * Reads a Markdown page. A block's `line` is that of its first line of code, and it has a `name` if that line is a
 * comment such as `// user.entity.ts`.
 */
export function readPage(file) {
  const page = { file, blocks: [], links: [], anchors: new Set() };
  const slugger = new GithubSlugger();
  const tokens = markdown.parse(readFileSync(file, 'utf8'), {});
  let line = 1;
  for (const [index, token] of tokens.entries()) {
    // A table cell has no position of its own, and keeps that of its row.
    if (token.map) line = token.map[0] + 1;
    if (token.type === 'fence') page.blocks.push(blockOf(token, line + 1));
    if (token.type === 'heading_open') page.anchors.add(slugger.slug(textOf(tokens[index + 1])));
    if (token.type === 'inline') page.links.push(...linksOf(token, line));
  }
  return page;
}

function blockOf({ info, content }, line) {
  const [language, mark] = info
    .trim()
    .replace(/^typescript\b/, 'ts')
    .split(/\s/);
  // The signatures of the API page are generated from code that compiles, but are no programs themselves.
  return { language: mark === 'signature' ? mark : language, code: content, line, name: FILE_NAME.exec(content)?.[1] };
}

function textOf({ children }) {
  return children.map(({ type, content }) => (type === 'text' || type === 'code_inline' ? content : '')).join('');
}

function* linksOf({ children }, line) {
  for (const child of children) {
    if (child.type === 'softbreak' || child.type === 'hardbreak') line++;
    if (child.type in TARGET_ATTRIBUTE) yield { target: child.attrGet(TARGET_ATTRIBUTE[child.type]), line };
  }
}
