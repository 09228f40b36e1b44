// Staged files on disk. Each is written as a hidden draft in its final folder, and is then renamed into place.
import { randomUUID } from 'node:crypto';
import { chmod, type FileHandle, open, rename, rm, stat, truncate } from 'node:fs/promises';
import { basename, dirname } from 'node:path';
import { makeFolders } from '../core/system/folders.js';
import { removeEmpty, withDiskErrors, withHandle } from './disk-calls.js';
import { joinPath, type StagedFile } from './store.js';

/** Readers of data folders skip names that start with a dot, and no glob for a format matches this ending. */
export const STAGED = /^\.(.+)\.[\da-f]{8}\.vecferry-staged$/s;

/** A draft is flushed after this many bytes while it is being written, so that sealing it is quick. */
const FLUSH_BYTES = 32 * 1024 * 1024;

type Put = (draft: string, path: string) => Promise<void>;

export function draftOf(path: string, tag: string): string {
  return joinPath(dirname(path), `.${basename(path)}.${tag}.vecferry-staged`);
}

export async function publishDraft(draft: string, path: string, put: Put): Promise<void> {
  await withDiskErrors('write', path, () => put(draft, path));
  // Not every system can open a folder to flush it.
  await withHandle(dirname(path), 'r', (handle) => handle.sync()).catch(() => undefined);
}

/** An existing file to start the draft from, and how many of its bytes to keep. */
type Start = readonly [local: string, keptBytes: number];

async function openDraft(draft: string, mode?: number, start?: Start): Promise<FileHandle> {
  if (!start) {
    return open(draft, 'wx', mode);
  }
  const [local, keptBytes] = start;
  await rename(local, draft);
  await truncate(draft, keptBytes);
  if (mode !== undefined) {
    await chmod(draft, mode);
  }
  return open(draft, 'r+');
}

export async function stageOnDisk(path: string, put: Put, start?: Start): Promise<StagedFile> {
  const tag = randomUUID().slice(0, 8);
  const draft = draftOf(path, tag);
  const write = <Result>(work: () => Promise<Result>): Promise<Result> => withDiskErrors('write', path, work);
  const firstCreated = await write(() => makeFolders(dirname(path)));
  // A file that is replaced stays as private as it was.
  const mode = (await stat(path).catch(() => undefined))?.mode;
  const handle = await write(() => openDraft(draft, mode, start));
  let size = start?.[1] ?? 0;
  let flushedSize = 0;
  let flushing = Promise.resolve();
  return {
    writesAtOnce: true,
    write: (bytes) =>
      write(async () => {
        for (let done = 0; done < bytes.length;) {
          const { bytesWritten } = await handle.write(bytes, done, bytes.length - done, size);
          done += bytesWritten;
          size += bytesWritten;
        }
        if (size - flushedSize >= FLUSH_BYTES) {
          flushedSize = size;
          flushing = flushing.then(() => handle.datasync());
          // A failure is thrown by `seal`.
          flushing.catch(() => undefined);
        }
      }),
    seal: () => write(() => flushing.then(() => handle.datasync()).finally(() => handle.close())),
    keep: () => Promise.resolve(`${size} ${tag}`),
    publish: () => publishDraft(draft, path, put),
    async discard(): Promise<void> {
      await handle.close();
      await rm(draft, { force: true });
      if (firstCreated !== undefined) {
        await removeEmpty(dirname(path), firstCreated);
      }
    },
  };
}
