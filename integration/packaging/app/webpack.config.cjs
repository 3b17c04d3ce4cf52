const fs = require('node:fs');
const path = require('node:path');

const packageOf = (request) => /^(@[^/]+\/)?[^/]+/.exec(request)[0];
const isOptionalPeer = (request) =>
  request.startsWith('@nestjs/') && !fs.existsSync(path.join(__dirname, 'node_modules', packageOf(request)));

// Nest and nest-execution go into the bundle. TypeORM stays out, since it loads its drivers by computed names.
module.exports = {
  mode: 'production',
  target: 'node20',
  entry: { plain: './tsc/plain.js', bank: './tsc/bank.js' },
  output: { path: path.join(__dirname, 'webpack'), filename: '[name].cjs', chunkFilename: '[id].cjs' },
  optimization: { minimize: false },
  externals: [
    ({ request }, done) =>
      /^(typeorm|pg)(\/|$)/.test(request) || isOptionalPeer(request) ? done(null, `commonjs ${request}`) : done(),
  ],
};
