import { existsSync } from 'node:fs';
import path from 'node:path';
import { readPage } from './page.js';

const EXTERNAL = /^(?:[a-z][a-z\d+.-]*:|\/\/)/i;

/** The relative links of `pages` that lead to no file, or to no heading. */
export function brokenLinks(pages) {
  return pages.flatMap(({ file, links }) =>
    links.flatMap(({ target, line }) => {
      const problem = EXTERNAL.test(target) ? undefined : problemWith(target, file);
      return problem ? [{ file, line, message: `The link to ${target} is broken: ${problem}.` }] : [];
    }),
  );
}

function problemWith(target, from) {
  const [relative, anchor] = target.split('#').map(decodeURIComponent);
  if (path.isAbsolute(relative)) return 'it must be relative';
  const file = relative === '' ? from : path.resolve(path.dirname(from), relative);
  if (!existsSync(file)) return 'there is no such file';
  if (anchor && file.endsWith('.md') && !readPage(file).anchors.has(anchor)) return 'there is no such heading';
  return undefined;
}
