// Reads the files that a column of paths, keys or S3 URLs names.
import { posix } from 'node:path';
import type { Refuse } from '../core/bad-rows.js';
import { forEachLimited } from '../core/concurrency.js';
import { getOrMake } from '../core/maps.js';
import type { StepContext } from '../core/step.js';
import { formatCount } from '../core/units.js';
import { type FileAddress, joinPath, openStore, parseFileAddress } from '../storage/address.js';
import type { S3Options } from '../storage/s3-options.js';
import type { Store } from '../storage/store.js';

/** Of a key on S3, and more than most disks allow a path. */
const [MAX_KEY_BYTES, MAX_NAME_BYTES] = [1024, 255];
const READS_AT_ONCE = 16;

export interface FileRules {
  /** The folder or prefix that paths start at, and may not leave. Default: they start at the job's folder. */
  readonly base?: string | undefined;
  /** Without a base, a path on disk may not leave the job's folder. */
  readonly staysInFolder?: boolean;
  readonly maxBytes: number;
  readonly s3?: S3Options | undefined;
}

export class NamedFiles {
  readonly #base: FileAddress | undefined;
  /** By bucket. */
  readonly #stores = new Map<string | undefined, Promise<Store>>();

  constructor(
    private readonly options: FileRules,
    private readonly context: StepContext,
  ) {
    this.#base = options.base === undefined ? undefined : parseFileAddress(options.base, context.folder, []);
  }

  /** The bytes, or why there are none. A store that cannot be read is no row's fault, and throws. */
  async readOne(path: string): Promise<Buffer | string> {
    const address = this.#locate(path);
    return typeof address === 'string' ? address : this.#fetch(address);
  }

  /** Null for a null, and for a refused row. */
  async read(paths: readonly (string | null)[], refuse: Refuse): Promise<(Buffer | null)[]> {
    const files: (Buffer | null)[] = paths.map(() => null);
    const readOne = async (path: string | null, row: number): Promise<void> => {
      const found = path === null ? null : await this.readOne(path);
      if (typeof found === 'string') {
        refuse(row, found, "mend the path, or the step's base");
      } else {
        files[row] = found;
      }
    };
    await forEachLimited(paths, readOne, READS_AT_ONCE);
    return files;
  }

  async close(): Promise<void> {
    await Promise.allSettled([...this.#stores.values()].map(async (store) => (await store).close()));
  }

  /** The place, or why the text names none. */
  #locate(path: string): FileAddress | string {
    const base = this.#base;
    const isUrl = /^[a-z][a-z\d+-]+:\//i.test(path);
    if (path === '' || path.includes('\0') || (isUrl && !/^(s3a?:\/\/[\w.-]+\/.|file:\/\/\/)/i.test(path))) {
      return 'it is not a path or an s3:// URL';
    }
    const address =
      isUrl || base?.bucket === undefined
        ? parseFileAddress(
            isUrl || posix.isAbsolute(path) ? path : `./${path}`,
            base?.path ?? this.context.folder,
            [],
          )
        : parseFileAddress(joinPath(base.display, path), '', []);
    const parts = address.path.split('/');
    const longest = address.bucket === undefined ? MAX_NAME_BYTES : MAX_KEY_BYTES;
    if (
      (address.bucket === undefined ? parts : [address.path]).some(
        (part) => Buffer.byteLength(part) > longest,
      )
    ) {
      return 'it is too long to be a path';
    }
    const isKept = this.options.staysInFolder && address.bucket === undefined;
    const fence = base ?? (isKept ? parseFileAddress('.', this.context.folder, []) : undefined);
    const isInside =
      address.bucket === fence?.bucket && address.path.startsWith(joinPath(fence?.path ?? '', ''));
    return fence && (!isInside || parts.includes('..'))
      ? `${address.display} is outside ${fence.display}`
      : address;
  }

  async #fetch(address: FileAddress): Promise<Buffer | string> {
    const store = await getOrMake(this.#stores, address.bucket, () =>
      openStore(address, this.options.s3, this.context),
    );
    const file = await store.stat(address.path);
    if (!file) {
      return `there is no file at ${address.display}`;
    }
    if (file.size > this.options.maxBytes) {
      const limit = formatCount(this.options.maxBytes);
      return `${address.display} has ${formatCount(file.size)} bytes, and the limit is ${limit}`;
    }
    return file.size === 0 ? Buffer.alloc(0) : store.read(file, 0, file.size);
  }
}
