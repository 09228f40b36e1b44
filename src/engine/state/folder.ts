// The state folder, on disk or on S3, and one job's part of it. docs/state.md has the layout.
import { hash } from 'node:crypto';
import { setMaxListeners } from 'node:events';
import { closeSync, openSync, readSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { posix } from 'node:path';
import type { Job, StatePlace } from '../../core/contracts/job.js';
import { asVecferryError, failed, invalid, messageOf } from '../../core/errors.js';
import { openStore, parseFileAddress } from '../../storage/address.js';
import { ScratchFile } from '../../storage/scratch-file.js';
import {
  joinPath,
  listAll,
  putFile,
  readChunks,
  readRanges,
  type Store,
  type StoredFile,
} from '../../storage/store.js';
import { LedgerDamage, type RandomFile } from '../ledger/frames.js';
import { createRetry } from '../retry.js';

const STATE_FORMAT = 3;
const FORMATS = [1, 2, STATE_FORMAT];
const ID_DIGITS = 12;
const FORMAT_FILE = 'format.json';
const MAX_RETRY_MS = 30_000;
const COPY_BYTES = 4 << 20;

/** An import's records belong to its target, so that a file is known however FILES is spelled. */
export function asImport<From>(job: Job<From>): Job<From> {
  return { ...job, name: job.name === undefined ? 'import' : `${job.name} import` };
}

/** A label and a hash of `names`. Imports, and state of formats 1 and 2, use the default names. */
export function folderNameFor(
  job: Job<unknown>,
  names = [job.name ?? job.source.display, job.target.display],
): string {
  const label = (job.name ?? job.target.display.split(/[\\/]/).at(-1) ?? '')
    .replace(/[^\w-]+/g, '_')
    .slice(0, 40);
  return `${label}-${hash('sha256', JSON.stringify(names)).slice(0, ID_DIGITS)}`;
}

export function jobFolderName(job: Job<unknown>): string {
  return job.folderName ?? folderNameFor(job);
}

/** It stays the same for as long as the job keeps its folder. */
export function jobId(job: Job<unknown>): string {
  return jobFolderName(job).slice(-ID_DIGITS);
}

function openOnDisk(path: string): RandomFile {
  let descriptor = openSync(path, 'r');
  const close = (): void => {
    if (descriptor >= 0) {
      closeSync(descriptor);
      descriptor = -1;
    }
  };
  return {
    read(position, length): Buffer {
      const bytes = Buffer.allocUnsafe(length);
      if (readSync(descriptor, bytes, 0, length, position) < length) {
        throw new LedgerDamage(path);
      }
      return bytes;
    },
    close,
    [Symbol.dispose]: close,
  };
}

/** Files by their paths below one folder. */
export class JobFolder {
  constructor(
    private readonly store: Store,
    private readonly path: string,
    /** The folder is on disk. */
    readonly canAppend: boolean,
    private readonly root?: JobFolder,
  ) {}

  /** The whole state folder. */
  get state(): JobFolder {
    return this.root ?? this;
  }

  within(path: string): JobFolder {
    return new JobFolder(this.store, joinPath(this.path, path), this.canAppend, this.state);
  }

  display(path = ''): string {
    return this.store.display(joinPath(this.path, path)).replace(/\/$/, '');
  }

  /** By their paths below that folder. */
  async list(folder: string, depth = 1): Promise<Map<string, StoredFile>> {
    const path = folder === '' ? this.path : joinPath(this.path, folder);
    const files = await listAll(this.store, path, depth);
    const shown = files.filter((file) => !posix.basename(file.path).startsWith('.'));
    return new Map(shown.map((file) => [file.path.slice(path.length + 1), file]));
  }

  /** Undefined when it is absent. Its owner may be replacing or removing it. */
  async read(path: string): Promise<Buffer | undefined> {
    for (let tries = 1; ; tries++) {
      const file = await this.stat(path);
      try {
        return file && (await this.store.read(file, 0, file.size));
      } catch (error) {
        if (tries === 3) {
          throw error;
        }
      }
    }
  }

  /** Undefined when it is absent, and null when it is not JSON. */
  async readJson<Value>(path: string): Promise<Value | undefined | null> {
    const bytes = await this.read(path);
    try {
      return bytes && (JSON.parse(bytes.toString()) as Value);
    } catch {
      return null;
    }
  }

  stat(path: string): Promise<StoredFile | undefined> {
    return this.store.stat(joinPath(this.path, path));
  }

  readRange(file: StoredFile, start: number, end: number): Promise<Buffer> {
    return this.store.read(file, start, end);
  }

  /** A file on S3 is fetched whole, into temporary space. */
  async openFile(file: StoredFile): Promise<RandomFile> {
    if (this.canAppend) {
      return openOnDisk(file.path);
    }
    const copy = new ScratchFile();
    for await (const chunk of readChunks(this.store, file, COPY_BYTES)) {
      copy.append(chunk);
    }
    return copy;
  }

  /** Whole or not at all, and durable. */
  write(path: string, bytes: Uint8Array): Promise<void> {
    return this.#writing(() => putFile(this.store, joinPath(this.path, path), bytes));
  }

  /** As `write`, unless a file is there: then it answers false, as it may after a lost reply. */
  create(path: string, bytes: Uint8Array): Promise<boolean> {
    return this.#writing(() => this.store.create(joinPath(this.path, path), bytes));
  }

  writeJson(path: string, value: object): Promise<void> {
    return this.write(path, Buffer.from(`${JSON.stringify(value)}\n`));
  }

  append(path: string, bytes: Uint8Array): Promise<void> {
    return this.#writing(async () => {
      await using file = await open(joinPath(this.path, path), 'a');
      await file.appendFile(bytes);
      await file.datasync();
    });
  }

  /** As `write`, for the first `size` bytes of a temporary file. */
  writeFrom(path: string, temporary: RandomFile, size: number): Promise<void> {
    const read = (start: number, end: number): Promise<Buffer> =>
      Promise.resolve(temporary.read(start, end - start));
    return this.#writing(() =>
      putFile(this.store, joinPath(this.path, path), readRanges({ size, read }, COPY_BYTES)),
    );
  }

  /** The same, for a caller that goes on reading. It returns the file to read, which frees the temporary one on disk. */
  async keep(path: string, temporary: RandomFile, size: number): Promise<RandomFile> {
    await this.writeFrom(path, temporary, size);
    if (!this.canAppend) {
      return temporary;
    }
    temporary.close();
    return openOnDisk(joinPath(this.path, path));
  }

  remove(paths: readonly string[]): Promise<void> {
    return this.#writing(() => this.store.remove(paths.map((path) => joinPath(this.path, path))));
  }

  /** Removes the half-written files that killed runs left, except in lock/, where a living run may be writing. */
  clearStaged(): Promise<void> {
    return this.store.clearStaged(this.path, 2, (path) => !path.includes('/lock/', this.path.length));
  }

  close(): Promise<void> {
    return this.store.close();
  }

  async #writing<Result>(write: () => Promise<Result>): Promise<Result> {
    try {
      return await write();
    } catch (error) {
      const isFull = /no space|quota|too large/i.test(messageOf(error));
      throw failed(
        `cannot write the state folder ${this.display()}: ${messageOf(error)}`,
        isFull
          ? 'free some space there; the same command then carries on'
          : ((this.canAppend ? undefined : asVecferryError(error).hint) ?? 'choose another with --state'),
      );
    }
  }
}

/** Refuses a folder that this release cannot read. Returns whether it has the present format. */
async function checkFormat(root: JobFolder): Promise<boolean> {
  const text = (await root.read(FORMAT_FILE))?.toString().trim() ?? '';
  if (FORMATS.some((known) => `{"format":${known}`.startsWith(text))) {
    return false;
  }
  const format = (await root.readJson<{ format?: unknown }>(FORMAT_FILE))?.format;
  if (typeof format !== 'number') {
    throw invalid(
      `${root.display(FORMAT_FILE)} is not vecferry's`,
      'choose another state folder with --state',
    );
  }
  if (!FORMATS.includes(format)) {
    throw invalid(
      `${root.display()} holds state in format ${format}, and this vecferry reads formats 1 to ${STATE_FORMAT}`,
      'upgrade vecferry, or choose another state folder with --state',
    );
  }
  return format === STATE_FORMAT;
}

/** Opens the state folder for `work`. Its calls are not cancelled with a run, which must still record how it ended. */
export async function withState<Result>(
  { location, s3 }: StatePlace,
  { readOnly, retryForMs }: { readonly readOnly: boolean; readonly retryForMs: number },
  work: (root: JobFolder) => Promise<Result>,
): Promise<Result> {
  const { signal } = new AbortController();
  setMaxListeners(0, signal);
  const quiet = (): void => undefined;
  const retry = createRetry(Math.min(retryForMs, MAX_RETRY_MS), signal, quiet);
  const address = parseFileAddress(location, '.', []);
  const store = await openStore(address, s3, { signal, readOnly, retry, info: quiet, warn: quiet });
  const root = new JobFolder(store, address.path, address.bucket === undefined);
  try {
    if (!(await checkFormat(root)) && !readOnly) {
      await root.writeJson(FORMAT_FILE, { format: STATE_FORMAT });
    }
    return await work(root);
  } catch (error) {
    throw asVecferryError(error);
  } finally {
    await root.close();
  }
}

export function folderOf(job: Job<unknown>, root: JobFolder): JobFolder {
  return root.within(`jobs/${jobFolderName(job)}`);
}
