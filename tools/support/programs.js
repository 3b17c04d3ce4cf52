import path from 'node:path';

/** The folders of the PATH. A relative one is left out, since a server runs in a folder of its own. */
export function pathFolders() {
  return (process.env.PATH ?? '').split(path.delimiter).filter((folder) => path.isAbsolute(folder));
}
