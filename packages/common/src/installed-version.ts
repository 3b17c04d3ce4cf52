import { readFileSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';

/**
 * The version of a package as the running program finds it, for an error's text. It reads the file itself, since many
 * packages do not export their `package.json`, and neither `require` nor `import.meta` exists in both builds.
 */
export function installedVersion(dependency: string): string {
  return (
    versionAbove(resolve(process.argv[1] ?? ''), dependency) ??
    versionAbove(resolve(), dependency) ??
    '(version unknown)'
  );
}

function versionAbove(folder: string, dependency: string): string | undefined {
  try {
    return JSON.parse(readFileSync(join(folder, 'node_modules', dependency, 'package.json'), 'utf8')).version;
  } catch {
    return dirname(folder) === folder ? undefined : versionAbove(dirname(folder), dependency);
  }
}
