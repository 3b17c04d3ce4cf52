const path = require('node:path');

const root = path.resolve(__dirname, '../..');
const OWN_PACKAGE = /^nest-execution(?:\/([\w-]+))?$/;

/**
 * Makes a jest resolver that maps `nest-execution` to its source and, where `install` names a folder with its own
 * `node_modules`, takes the dependencies of this repository's files from there first.
 */
module.exports = (install) => (request, options) => {
  const own = OWN_PACKAGE.exec(request);
  if (own) return path.join(root, 'packages', own[1] ?? 'core', 'src/index.ts');
  // Mercurius loads this plugin, which requires an ESM-only release; jest cannot do that before Node 24.9.
  if (request === 'content-disposition' && options.basedir.includes('@fastify/static')) {
    return options.defaultResolver(request, { ...options, basedir: root });
  }
  if (options.basedir.includes('node_modules') || path.isAbsolute(request)) {
    return options.defaultResolver(request, options);
  }
  const preferred = request.startsWith('.')
    ? [request.replace(/\.js$/, '.ts'), options]
    : [request, { ...options, basedir: install ?? options.basedir }];
  try {
    return options.defaultResolver(...preferred);
  } catch {
    return options.defaultResolver(request, options);
  }
};
