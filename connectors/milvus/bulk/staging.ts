// The job's files in `target.staging`. No name is used twice, so each name identifies one import request.
import { randomBytes } from 'node:crypto';
import { posix } from 'node:path';
import type { FileAddress, RunContext, Store } from 'vecferry/connector';
import {
  failed,
  joinPath,
  listAll,
  openStore,
  parseFileAddress,
  putFile,
  readChunks,
} from 'vecferry/connector';
import type { BulkOptions } from './options.js';

const COPY_BYTES = 8 << 20;

export class Staging {
  /** Readers of a folder, ours included, skip names that start with `_`. */
  readonly #prefix: string;
  readonly #run = randomBytes(4).toString('hex');
  #count = 0;

  constructor(
    readonly address: FileAddress,
    readonly store: Store,
    jobId: string,
  ) {
    this.#prefix = joinPath(address.path, `_vecferry-${jobId}-`);
  }

  newPath(extension: string): string {
    return `${this.#prefix}${this.#run}-${String(++this.#count).padStart(5, '0')}${extension}`;
  }

  /** Returns the new file's path. */
  async add(chunks: AsyncIterable<Uint8Array>, extension: string): Promise<string> {
    const path = this.newPath(extension);
    await putFile(this.store, path, chunks);
    return path;
  }

  /** Gives a file a new name. A request for the old one that is still on its way can then only fail. */
  async move(path: string): Promise<string> {
    const file = await this.store.stat(path);
    if (!file) {
      throw failed(
        `${this.store.display(path)} was removed before it was imported`,
        'run the same command again',
      );
    }
    const moved = await this.add(readChunks(this.store, file, COPY_BYTES), posix.extname(path));
    await this.store.remove([path]);
    return moved;
  }

  /** Removes all of the job's files, whole or half, whichever run wrote them. */
  async clear(): Promise<void> {
    const { store, address } = this;
    const isOurs = (path: string): boolean => path.startsWith(this.#prefix);
    await store.clearStaged(address.path, 1, isOurs);
    await store.remove((await listAll(store, address.path, 1)).map(({ path }) => path).filter(isOurs));
  }
}

export async function openStaging(
  { staging, s3 }: BulkOptions,
  jobId: string,
  context: RunContext,
): Promise<Staging | undefined> {
  const address = staging === undefined ? undefined : parseFileAddress(staging, '.', []);
  return address && new Staging(address, await openStore(address, s3, context), jobId);
}
