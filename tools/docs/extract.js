// Usage: node tools/docs/extract.js <page> <folder>
// Writes each named block of the page into the folder, and its `sql` blocks into schema.sql, so that specs can run them.
import { writeFileSync } from 'node:fs';
import path from 'node:path';
import { readPage } from './page.js';

const [file, folder] = process.argv.slice(2);
const { blocks } = readPage(file);

for (const { name, code } of blocks) {
  if (name) writeFileSync(path.join(folder, name), code);
}
const schema = blocks.filter(({ language }) => language === 'sql').map(({ code }) => code);
writeFileSync(path.join(folder, 'schema.sql'), schema.join('\n'));
