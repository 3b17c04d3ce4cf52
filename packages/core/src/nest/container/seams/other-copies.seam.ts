import { Module } from '@nestjs/core/injector/module.js';
import { resolve } from 'node:path';
import { InvalidUsageError, type Method, tokenName } from '../../../../../common/src/index.js';
import { patch } from '../../patch/seam.js';
import { usesExecution } from './providers.seam.js';

const MODULE_FILE = '@nestjs/core/injector/module.js';

/**
 * If the program finds another `@nestjs/core` than this package does, has that one refuse what is ours. It would drop
 * execution providers without a word.
 */
export function refuseOtherCopies(): void {
  const own = find(ownFile());
  if (own === undefined) return;
  for (const other of new Set([find(process.argv[1]), find(resolve('package.json'))])) {
    const type = other === undefined || other === own ? undefined : load(other);
    if (type === undefined || type === Module) continue;
    patch<Method>(
      type,
      'addCustomProvider',
      (original) =>
        function (this: unknown, provider, ...rest) {
          if (!usesExecution(provider) && !tokenName(provider.provide).startsWith('nest-execution.')) {
            return original.call(this, provider, ...rest);
          }
          throw new InvalidUsageError(
            'Two copies of @nestjs/core are installed, and the application does not run on the one that nest-execution ' +
              `has patched.\n  application:    ${folderOf(other as string)}\n  nest-execution: ${folderOf(own)}\n` +
              'Leave one: `npm ls @nestjs/core` shows who asks for each, and `npm dedupe` merges them.',
          );
        },
    );
  }
}

/** Neither `__filename` nor `import.meta` exists in both builds. */
function ownFile(): string | undefined {
  return /^\s*at (?:.*? \()?(.+?):\d+:\d+\)?$/m.exec(String(new Error().stack))?.[1];
}

/** Asked of Node itself, since bundlers and test runners rewrite an import of `createRequire`. */
function requireFrom(file: string): NodeJS.Require {
  return process.getBuiltinModule('node:module').createRequire(file);
}

function find(from: string | undefined): string | undefined {
  try {
    return from && requireFrom(from).resolve(MODULE_FILE);
  } catch {
    return undefined;
  }
}

function load(file: string): typeof Module | undefined {
  try {
    return requireFrom(file)(file).Module;
  } catch {
    return undefined;
  }
}

function folderOf(file: string): string {
  return resolve(file, '../..');
}
