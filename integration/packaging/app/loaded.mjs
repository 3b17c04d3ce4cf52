// Imports or requires one entry, and prints the path of every file that this loads.
import { createRequire, register } from 'node:module';

const require = createRequire(import.meta.url);
const [how, entry] = process.argv.slice(2);

const hooks = `import { writeSync } from 'node:fs';
  export const load = (url, context, next) => (writeSync(1, url + '\\n'), next(url, context));`;
register(`data:text/javascript,${encodeURIComponent(hooks)}`);

if (how === 'import') await import(entry);
else require(entry);
console.log(Object.keys(require.cache).join('\n'));
