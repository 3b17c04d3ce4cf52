// With `node --import` of this file, TypeScript runs without a build and `nest-execution` means its source.
import { register } from 'node:module';

process.setSourceMapsEnabled(true);
register('./hooks.js', import.meta.url);
