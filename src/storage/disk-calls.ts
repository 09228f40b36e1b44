// Calls on the local file system, and the messages for their failures.
import { type FileHandle, open, rmdir } from 'node:fs/promises';
import { dirname } from 'node:path';
import { failed, invalid, messageOf, VecferryError } from '../core/errors.js';

/** The codes that point to a wrong path or a missing permission, which running again does not mend. */
const BAD_PATH = ['EACCES', 'EPERM', 'EROFS', 'EEXIST', 'ENOTDIR', 'EISDIR', 'ENAMETOOLONG', 'ELOOP'];

export function codeOf(error: unknown): string {
  return (error as NodeJS.ErrnoException).code ?? '';
}

export function unlessAbsent(error: unknown): undefined {
  if (['ENOENT', 'ENOTDIR'].includes(codeOf(error))) {
    return undefined;
  }
  throw error;
}

/** Runs file operations, and turns a failure into a VecferryError that names the action and the path. */
export async function withDiskErrors<Result>(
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
    if (BAD_PATH.includes(codeOf(error))) {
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
  await using handle = await open(path, flags);
  return await use(handle);
}

/** Removes the folders from `folder` up to `top` while they are empty. */
export async function removeEmpty(folder: string, top: string): Promise<void> {
  try {
    for (let at = folder; at.length >= top.length; at = dirname(at)) {
      await rmdir(at);
    }
  } catch {
    // This folder is not empty, so those above it are not either.
  }
}
