// Calls on the local file system, and the words for their failures.
import { type FileHandle, open, rmdir } from 'node:fs/promises';
import { dirname } from 'node:path';
import { failed, invalid, messageOf, VecferryError } from '../core/errors.js';

export function codeOf(error: unknown): string {
  return (error as NodeJS.ErrnoException).code ?? '';
}

export function unlessAbsent(error: unknown): undefined {
  if (['ENOENT', 'ENOTDIR'].includes(codeOf(error))) {
    return undefined;
  }
  throw error;
}

/** Runs file operations, and words their failure. */
export async function attempt<Result>(
  action: string,
  path: string,
  work: () => Promise<Result>,
): Promise<Result> {
  try {
    return await work();
  } catch (error) {
    if (error instanceof VecferryError) {
      throw error;
    }
    const message = `cannot ${action} ${path}: ${messageOf(error).replace(/^\w+: |, \w+( '.*)?$/gs, '')}`;
    if (
      ['EACCES', 'EPERM', 'EROFS', 'EEXIST', 'ENOTDIR', 'EISDIR', 'ENAMETOOLONG', 'ELOOP'].includes(
        codeOf(error),
      )
    ) {
      throw invalid(message, 'check the path and its permissions');
    }
    throw failed(message, codeOf(error) === 'ENOSPC' ? 'free some space there, and run again' : undefined);
  }
}

export async function withHandle<Result>(
  path: string,
  flags: string,
  use: (handle: FileHandle) => Promise<Result>,
): Promise<Result> {
  const handle = await open(path, flags);
  try {
    return await use(handle);
  } finally {
    await handle.close();
  }
}

/** Removes the folders from `folder` up to `top` while they are empty. */
export async function removeEmpty(folder: string, top: string): Promise<void> {
  for (
    let at = folder;
    at.length >= top.length &&
    (await rmdir(at).then(
      () => true,
      () => false,
    ));
  ) {
    at = dirname(at);
  }
}
