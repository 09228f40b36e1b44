import { mkdir, stat } from 'node:fs/promises';
import { dirname } from 'node:path';

/** Returns the path, or undefined if the folder existed already. */
async function makeOne(path: string): Promise<string | undefined> {
  try {
    await mkdir(path);
    return path;
  } catch (error) {
    if ((await stat(path).catch(() => undefined))?.isDirectory()) {
      return undefined;
    }
    throw error;
  }
}

/**
 * Makes a folder and those above it, and answers the topmost that it made. Node's own recursive `mkdir` never ends
 * where a folder exists and yet refuses a new one with ENOENT, as /proc does, and a working directory that was removed.
 */
export async function makeFolders(path: string): Promise<string | undefined> {
  try {
    return await makeOne(path);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'ENOENT' || dirname(path) === path) {
      throw error;
    }
    const above = await makeFolders(dirname(path));
    const own = await makeOne(path);
    return above ?? own;
  }
}
