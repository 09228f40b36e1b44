import { randomUUID } from 'node:crypto';
import type { BigIntStats } from 'node:fs';
import {
  type FileHandle,
  link,
  mkdir,
  open,
  readdir,
  realpath,
  rename,
  rm,
  rmdir,
  stat,
  writeFile,
} from 'node:fs/promises';
import { basename, dirname } from 'node:path';
import { failed, invalid, messageOf, VecferryError } from '../core/errors.js';
import { joinPath } from './address.js';
import { putFile, type SealedFile, type StagedFile, type Store, type StoredFile } from './store.js';

/** Readers of data folders skip names that start with a dot, and no glob for a format matches this ending. */
const STAGED = /^\.(.+)\.[\da-f]{8}\.vecferry-staged$/s;

/** A file goes to the disk while it is still being written, so that sealing it is quick. */
const FLUSH_BYTES = 32 * 1024 * 1024;
const STATS_AT_ONCE = 64;

function codeOf(error: unknown): string {
  return (error as NodeJS.ErrnoException).code ?? '';
}

function unlessAbsent(error: unknown): undefined {
  if (['ENOENT', 'ENOTDIR'].includes(codeOf(error))) {
    return undefined;
  }
  throw error;
}

/** Runs file operations, and words their failure. */
async function attempt<Result>(action: string, path: string, work: () => Promise<Result>): Promise<Result> {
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

function statOf(path: string): Promise<BigIntStats | undefined> {
  return attempt('read', path, () => stat(path, { bigint: true }).catch(unlessAbsent));
}

function describe(path: string, { size, mtimeNs, ctimeNs, ino }: BigIntStats): StoredFile {
  // Where times are kept in whole seconds, a file that has just changed may do so again unseen.
  const isUnsettled = ctimeNs % 1_000_000_000n === 0n && Date.now() - Number(ctimeNs / 1_000_000n) < 3000;
  return {
    path,
    size: Number(size),
    // A template would keep its pieces too, which counts in a long listing.
    version: [ino, size, mtimeNs].join('-'),
    stamp: isUnsettled ? randomUUID() : String(ctimeNs),
  };
}

async function withHandle<Result>(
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
async function removeEmpty(folder: string, top: string): Promise<void> {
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

type Put = (draft: string, path: string) => Promise<void>;

function draftOf(path: string, tag: string): string {
  return joinPath(dirname(path), `.${basename(path)}.${tag}.vecferry-staged`);
}

async function publishDraft(draft: string, path: string, put: Put): Promise<void> {
  await attempt('write', path, () => put(draft, path));
  // Not every system can open a folder to flush it.
  await withHandle(dirname(path), 'r', (handle) => handle.sync()).catch(() => undefined);
}

async function stageOnDisk(path: string, put: Put): Promise<StagedFile> {
  const tag = randomUUID().slice(0, 8);
  const draft = draftOf(path, tag);
  const write = <Result>(work: () => Promise<Result>): Promise<Result> => attempt('write', path, work);
  const firstCreated = await write(() => mkdir(dirname(path), { recursive: true }));
  // A file that is replaced stays as private as it was.
  const mode = (await stat(path).catch(() => undefined))?.mode;
  const handle = await write(() => open(draft, 'wx', mode));
  let [size, flushedSize] = [0, 0];
  let flushing = Promise.resolve();
  return {
    writesAtOnce: true,
    write: (bytes) =>
      write(async () => {
        for (let done = 0; done < bytes.length;) {
          const { bytesWritten } = await handle.write(bytes, done, bytes.length - done, size);
          [done, size] = [done + bytesWritten, size + bytesWritten];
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
      await (firstCreated === undefined ? undefined : removeEmpty(dirname(path), firstCreated));
    },
  };
}

export class DiskStore implements Store {
  display(path: string): string {
    return path;
  }

  place(path: string): Promise<string> {
    return realpath(path).catch(async () =>
      dirname(path) === path ? path : joinPath(await this.place(dirname(path)), basename(path)),
    );
  }

  async stat(path: string): Promise<StoredFile | undefined> {
    const stats = await statOf(path);
    if (stats && !stats.isFile() && !stats.isDirectory()) {
      throw invalid(`${path} is a pipe or a device, which cannot be read twice or replaced`, 'use a file');
    }
    return stats?.isFile() ? describe(path, stats) : undefined;
  }

  async isFolder(path: string): Promise<boolean> {
    return (await stat(path).catch(() => undefined))?.isDirectory() === true;
  }

  async *list(folder: string, depth = Infinity, above: readonly string[] = []): AsyncGenerator<StoredFile> {
    const real = await this.place(folder);
    // A link back up the tree would give its files for ever.
    const names = above.includes(real)
      ? []
      : await attempt('list', folder, () => readdir(folder).catch(unlessAbsent));
    for (let start = 0; names && start < names.length; start += STATS_AT_ONCE) {
      const paths = names.slice(start, start + STATS_AT_ONCE).map((name) => joinPath(folder, name));
      for (const [index, stats] of (await Promise.all(paths.map(statOf))).entries()) {
        if (stats?.isFile()) {
          yield describe(paths[index], stats);
        } else if (stats?.isDirectory() && depth > 1) {
          yield* this.list(paths[index], depth - 1, [...above, real]);
        }
      }
    }
  }

  read(file: StoredFile, start: number, end: number, into?: Buffer): Promise<Buffer> {
    return attempt('read', file.path, () =>
      withHandle(file.path, 'r', async (handle) => {
        const bytes = into ?? Buffer.allocUnsafe(end - start);
        let done = 0;
        for (let count = 1; count > 0 && done < bytes.length; done += count) {
          count = (await handle.read(bytes, done, bytes.length - done, start + done)).bytesRead;
        }
        if (
          done < bytes.length ||
          describe('', await handle.stat({ bigint: true })).version !== file.version
        ) {
          throw failed(`${file.path} changed while it was being read`, 'run again once it is whole');
        }
        return bytes;
      }),
    );
  }

  /** A link stays, and the file that it leads to is replaced. */
  async stage(path: string): Promise<StagedFile> {
    return stageOnDisk(await this.place(path), rename);
  }

  put(path: string, bytes: Uint8Array): Promise<void> {
    const draft = draftOf(path, randomUUID().slice(0, 8));
    const write = (): Promise<void> => writeFile(draft, bytes, { flag: 'wx', flush: true });
    return attempt('write', path, async () => {
      try {
        await write().catch(async (error: unknown) => {
          unlessAbsent(error);
          await mkdir(dirname(path), { recursive: true });
          await write();
        });
        await rename(draft, path);
      } catch (error) {
        await rm(draft, { force: true }).catch(() => undefined);
        throw error;
      }
    });
  }

  async adopt(path: string, kept: string): Promise<SealedFile | undefined> {
    const [, size, tag] = /^(\d+) ([\da-f]{8})$/.exec(kept) ?? [];
    const place = await this.place(path);
    const draft = draftOf(place, tag);
    if ((await this.stat(draft))?.size !== Number(size)) {
      return undefined;
    }
    return {
      keep: () => Promise.resolve(kept),
      publish: () => publishDraft(draft, place, rename),
      discard: () => this.remove([draft]),
    };
  }

  async create(path: string, bytes: Uint8Array): Promise<boolean> {
    let isNew = true;
    const put = (draft: string): Promise<void> =>
      link(draft, path).catch((error: unknown) => {
        isNew = false;
        if (codeOf(error) !== 'EEXIST') {
          throw error;
        }
      });
    await putFile({ stage: () => stageOnDisk(path, put) }, path, bytes);
    return isNew;
  }

  async clearStaged(folder: string, depth: number, isOurs: (path: string) => boolean): Promise<void> {
    for await (const { path } of this.list(folder, depth)) {
      const name = STAGED.exec(basename(path))?.[1];
      if (name !== undefined && isOurs(joinPath(dirname(path), name))) {
        await this.remove([path]);
      }
    }
  }

  /** A partition's folder goes with its last file, as it does on S3. */
  async remove(paths: readonly string[]): Promise<void> {
    for (const path of paths) {
      await attempt('remove', path, () => rm(path, { force: true }));
      const partitions = /(\/[^/=]+=[^/]*)+$/.exec(dirname(path));
      await (partitions ? removeEmpty(dirname(path), path.slice(0, partitions.index + 1)) : undefined);
    }
  }

  close(): Promise<void> {
    return Promise.resolve();
  }
}
