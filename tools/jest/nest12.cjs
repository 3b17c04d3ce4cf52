module.exports = require('./resolver.cjs')(process.env.NEST12_INSTALL);
