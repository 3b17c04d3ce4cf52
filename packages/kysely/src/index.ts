export { transactional } from './transactional.js';
