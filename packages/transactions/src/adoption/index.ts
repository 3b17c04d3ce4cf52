// What the modules of the drivers share for `forExistingApp`. Not published.
export { adoptionProvider, getAdoptionToken } from './adoption.providers.js';
export { adopting, ADOPTION_RULES, adoptionOf } from './existing-app.js';
export type { Adoption, AdoptionOptions } from './existing-app.js';
export { isCalledFrom } from './rehearsal/call-site.js';
export type { RehearsalFinding, RehearsalKind } from './rehearsal/report/findings.js';
export { Rehearsal, RehearsalModule } from './rehearsal/report/rehearsal.service.js';
export type { RehearsedSource, Tap } from './rehearsal/rehearsed-source.js';
export { settling } from './rehearsal/taps/clients.js';
export { tapMysql } from './rehearsal/taps/mysql.tap.js';
export { tapPostgres } from './rehearsal/taps/postgres.tap.js';
