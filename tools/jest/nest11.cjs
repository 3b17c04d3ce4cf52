const path = require('node:path');

module.exports = require('./resolver.cjs')(process.env.NEST11_INSTALL ?? path.resolve(__dirname, '../installs/nest11'));
