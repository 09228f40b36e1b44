// Reads the files that a column of paths, keys or S3 URLs names.
import { posix } from 'node:path';
import { forEachLimited } from '../core/async/concurrency.js';
import { getOrMake } from '../core/collections/maps.js';
import type { Refuse } from '../core/contracts/bad-rows.js';
import type { FileRead, FileReader, StepContext } from '../core/contracts/step.js';
import { formatCount } from '../core/text/units.js';
import { type FileAddress, openStore, parseFileAddress } from '../storage/address.js';
import type { S3Options } from '../storage/s3-options.js';
import { joinPath, type Store, type StoredFile, withoutInode } from '../storage/store.js';

/** The longest key on S3, and the longest name of a file or folder on most disks. */
const [MAX_KEY_BYTES, MAX_NAME_BYTES] = [1024, 255];
const READS_AT_ONCE = 16;

interface FileRules {
  /** The folder or prefix that paths start at, and may not leave. Default: they start at the job's folder. */
  readonly base?: string | undefined;
  /** Without a base, a path on disk may not leave the job's folder, nor lead to the hidden files there. */
  readonly staysInFolder?: boolean;
  readonly maxBytes: number;
  readonly s3?: S3Options | undefined;
}

/** A file's bytes, or why there are none. */
export interface FileContent {
  readonly content: Buffer | string;
  readonly stamp: string;
}

/** The stamp of a file that could not be had. */
export const NO_FILE = '';

/** Changes when the file does, and is the same on every machine. */
function stampOf(address: FileAddress, file: StoredFile | undefined): string {
  if (!file) {
    return NO_FILE;
  }
  return address.bucket === undefined ? withoutInode(file.version) : `${file.size}-${file.version}`;
}

export class NamedFiles implements FileReader {
  readonly concurrency = READS_AT_ONCE;
  readonly #base: FileAddress | undefined;
  /** By bucket. */
  readonly #stores = new Map<string | undefined, Promise<Store>>();

  constructor(
    private readonly options: FileRules,
    private readonly context: StepContext,
  ) {
    this.#base = options.base === undefined ? undefined : parseFileAddress(options.base, context.folder, []);
  }

  /** Throws if the store itself cannot be read, since that is not the row's fault. */
  async readOne(path: string): Promise<FileContent> {
    const address = this.#locate(path);
    if (typeof address === 'string') {
      return { content: address, stamp: NO_FILE };
    }
    const store = await this.#storeOf(address);
    const file = await store.stat(address.path);
    const content = file ? await this.#fetch(store, file, address) : `there is no file at ${address.display}`;
    return { content, stamp: stampOf(address, file) };
  }

  /** `contents` has a null for a null, and for a refused row. */
  async read(
    paths: readonly (string | null)[],
    refuse: Refuse,
  ): Promise<{ readonly contents: (Buffer | null)[]; readonly files: (FileRead | undefined)[] }> {
    const contents: (Buffer | null)[] = paths.map(() => null);
    const files: (FileRead | undefined)[] = paths.map(() => undefined);
    const readOne = async (path: string | null, row: number): Promise<void> => {
      if (path === null) {
        return;
      }
      const { content, stamp } = await this.readOne(path);
      files[row] = { path, stamp };
      if (typeof content === 'string') {
        refuse(row, content, "mend the path, or the step's base");
      } else {
        contents[row] = content;
      }
    };
    await forEachLimited(paths, readOne, READS_AT_ONCE);
    return { contents, files };
  }

  async hasChanged({ path, stamp }: FileRead): Promise<boolean> {
    const address = this.#locate(path);
    if (typeof address === 'string') {
      return stamp !== NO_FILE;
    }
    const store = await this.#storeOf(address);
    return stamp !== stampOf(address, await store.stat(address.path));
  }

  async close(): Promise<void> {
    await Promise.allSettled([...this.#stores.values()].map(async (store) => (await store).close()));
  }

  /** The file's address, or else the reason why the path is refused. */
  #locate(path: string): FileAddress | string {
    const base = this.#base;
    const isUrl = /^[a-z][a-z\d+-]+:\//i.test(path);
    if (path === '' || path.includes('\0') || (isUrl && !/^(s3a?:\/\/[\w.-]+\/.|file:\/\/\/)/i.test(path))) {
      return 'it is not a path or an s3:// URL';
    }
    const written = isUrl || posix.isAbsolute(path) ? path : `./${path}`;
    const address =
      isUrl || base?.bucket === undefined
        ? parseFileAddress(written, base?.path ?? this.context.folder, [])
        : parseFileAddress(joinPath(base.display, path), '', []);
    const parts = address.path.split('/');
    const isTooLong =
      address.bucket === undefined
        ? parts.some((part) => Buffer.byteLength(part) > MAX_NAME_BYTES)
        : Buffer.byteLength(address.path) > MAX_KEY_BYTES;
    if (isTooLong) {
      return 'it is too long to be a path';
    }
    const isConfined = this.options.staysInFolder && address.bucket === undefined;
    const root = base ?? (isConfined ? parseFileAddress('.', this.context.folder, []) : undefined);
    const isInside =
      address.bucket === root?.bucket && address.path.startsWith(joinPath(root?.path ?? '', ''));
    if (root && (!isInside || parts.includes('..'))) {
      return `${address.display} is outside ${root.display}`;
    }
    // Hidden files include .env, .git and the job's state.
    const isHidden = root && !base && /(^|\/)\./.test(address.path.slice(root.path.length));
    return isHidden ? `${address.display} is hidden, and no base is set` : address;
  }

  #storeOf(address: FileAddress): Promise<Store> {
    return getOrMake(this.#stores, address.bucket, () => openStore(address, this.options.s3, this.context));
  }

  async #fetch(store: Store, file: StoredFile, address: FileAddress): Promise<Buffer | string> {
    if (file.size > this.options.maxBytes) {
      const limit = formatCount(this.options.maxBytes);
      return `${address.display} has ${formatCount(file.size)} bytes, and the limit is ${limit}`;
    }
    return file.size === 0 ? Buffer.alloc(0) : store.read(file, 0, file.size);
  }
}
