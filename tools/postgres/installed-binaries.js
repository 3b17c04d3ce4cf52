import { spawnSync } from 'node:child_process';
import { existsSync, readdirSync } from 'node:fs';
import path from 'node:path';
import { pathFolders } from '../support/programs.js';

const OLDEST_TESTED = 15;
/** Debian and Ubuntu keep the server's programs off the PATH, in one folder for each major. */
const DEBIAN = '/usr/lib/postgresql';

function candidates() {
  const majors = existsSync(DEBIAN) ? readdirSync(DEBIAN).sort((a, b) => b - a) : [];
  return [...pathFolders(), ...majors.map((major) => path.join(DEBIAN, major, 'bin'))];
}

function majorOf(program, options) {
  if (!existsSync(program)) return 0;
  const { stdout } = spawnSync(program, ['--version'], { ...options, encoding: 'utf8' });
  return Number(/\(PostgreSQL\) (\d+)/.exec(stdout ?? '')?.[1] ?? 0);
}

/** The `bin` folder of a PostgreSQL server on this machine that can be run with these `spawn` options, if there is one. */
export function installedBinaries(options) {
  return candidates().find((bin) =>
    ['postgres', 'initdb'].every((program) => majorOf(path.join(bin, program), options) >= OLDEST_TESTED),
  );
}
