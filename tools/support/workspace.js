import { execFileSync } from 'node:child_process';
import { chownSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import path from 'node:path';

const idOfNobody = (flag) => Number(execFileSync('id', [flag, 'nobody'], { encoding: 'utf8' }));

/**
 * A temporary folder for a server that refuses to run as root, and the `spawn` options to run it there: as `nobody`
 * when this process is root. The folder is removed on exit at the latest.
 */
export function serverWorkspace(name) {
  const folder = mkdtempSync(path.join(tmpdir(), `nest-execution-${name}-`));
  const isRoot = process.getuid?.() === 0;
  const user = isRoot ? { uid: idOfNobody('-u'), gid: idOfNobody('-g') } : {};
  if (isRoot) chownSync(folder, user.uid, user.gid);
  const remove = () => {
    process.off('exit', remove);
    rmSync(folder, { recursive: true, force: true, maxRetries: 10 });
  };
  process.on('exit', remove);
  return { folder, remove, options: { ...user, cwd: folder, env: { PATH: process.env.PATH, LC_ALL: 'C' } } };
}
