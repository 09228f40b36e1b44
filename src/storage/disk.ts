import { randomUUID } from 'node:crypto';
import type { BigIntStats } from 'node:fs';
import { link, readdir, realpath, rename, rm, stat, writeFile } from 'node:fs/promises';
import { basename, dirname } from 'node:path';
import { failed, invalid } from '../core/errors.js';
import { makeFolders } from '../core/system/folders.js';
import { codeOf, removeEmpty, unlessAbsent, withDiskErrors, withHandle } from './disk-calls.js';
import { draftOf, publishDraft, STAGED, stageOnDisk } from './disk-drafts.js';
import { joinPath, putFile, type SealedFile, type StagedFile, type Store, type StoredFile } from './store.js';

const STATS_AT_ONCE = 64;

function statOf(path: string): Promise<BigIntStats | undefined> {
  return withDiskErrors('read', path, () => stat(path, { bigint: true }).catch(unlessAbsent));
}

function versionOf({ ino, size, mtimeNs }: BigIntStats): string {
  // `join` makes one flat string. A template literal would keep its pieces alive, which adds up in a long listing.
  return [ino, size, mtimeNs].join('-');
}

function describe(path: string, stats: BigIntStats): StoredFile {
  const { size, ctimeNs } = stats;
  // Where times are kept in whole seconds, a file that has just changed may do so again unseen.
  const isUnsettled = ctimeNs % 1_000_000_000n === 0n && Date.now() - Number(ctimeNs / 1_000_000n) < 3000;
  const stamp = isUnsettled ? randomUUID() : String(ctimeNs);
  return { path, size: Number(size), version: versionOf(stats), stamp };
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
      : await withDiskErrors('list', folder, () => readdir(folder).catch(unlessAbsent));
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
    return withDiskErrors('read', file.path, () =>
      withHandle(file.path, 'r', async (handle) => {
        const bytes = into ?? Buffer.allocUnsafe(end - start);
        let done = 0;
        for (let count = 1; count > 0 && done < bytes.length; done += count) {
          count = (await handle.read(bytes, done, bytes.length - done, start + done)).bytesRead;
        }
        if (done < bytes.length || versionOf(await handle.stat({ bigint: true })) !== file.version) {
          throw failed(`${file.path} changed while it was being read`, 'run again once it is whole');
        }
        return bytes;
      }),
    );
  }

  /** If the path is a symbolic link, the link stays and the file that it leads to is replaced. */
  async stage(path: string): Promise<StagedFile> {
    return stageOnDisk(await this.place(path), rename);
  }

  async stageFrom(path: string, local: string, keptBytes: number): Promise<StagedFile | undefined> {
    const place = await this.place(path);
    const nearest = async (at: string): Promise<BigIntStats> => (await statOf(at)) ?? nearest(dirname(at));
    const file = await statOf(local);
    const folder = await nearest(dirname(place));
    const isMovable = file?.dev === folder.dev && Number(file.uid) === process.getuid?.();
    // Two mounts of one device refuse a move too.
    return isMovable ? stageOnDisk(place, rename, [local, keptBytes]).catch(() => undefined) : undefined;
  }

  put(path: string, bytes: Uint8Array): Promise<void> {
    const draft = draftOf(path, randomUUID().slice(0, 8));
    const write = (): Promise<void> => writeFile(draft, bytes, { flag: 'wx', flush: true });
    return withDiskErrors('write', path, async () => {
      try {
        await write().catch(async (error: unknown) => {
          unlessAbsent(error);
          await makeFolders(dirname(path));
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

  /** Also removes the Hive partition folders that become empty, as happens on S3. */
  async remove(paths: readonly string[]): Promise<void> {
    for (const path of paths) {
      await withDiskErrors('remove', path, () => rm(path, { force: true }));
      const partitions = /(\/[^/=]+=[^/]*)+$/.exec(dirname(path));
      if (partitions) {
        await removeEmpty(dirname(path), path.slice(0, partitions.index + 1));
      }
    }
  }

  close(): Promise<void> {
    return Promise.resolve();
  }
}
