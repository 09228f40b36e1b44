// One file of the steps' cache: results of one length, each under an id. docs/state.md has the bytes.
import { randomBytes } from 'node:crypto';
import { crc32 } from '@node-rs/crc32';
import { range } from '../../core/collections/range.js';
import type { StoredFile } from '../../storage/store.js';
import type { JobFolder } from '../state/folder.js';

const CACHE_FOLDER = 'cache';
export const ID_BYTES = 16;
const CHECK_BYTES = 4;
/** A name holds the file's sequence number, a random tag, the number of results, their length, and the format. */
const NAME = /^(\d+)-[\da-f]+-(\d+)x(\d+)\.1$/;

export class CacheFile {
  private constructor(
    private readonly folder: JobFolder,
    readonly path: string,
    readonly order: number,
    readonly count: number,
    readonly valueBytes: number,
    private stored?: StoredFile,
  ) {}

  /** Oldest first. */
  static async list(folder: JobFolder): Promise<CacheFile[]> {
    const files = [...(await folder.list(CACHE_FOLDER))].flatMap(([name, stored]) => {
      const [order, count, valueBytes] = NAME.exec(name)?.slice(1).map(Number) ?? [];
      return count ? new CacheFile(folder, `${CACHE_FOLDER}/${name}`, order, count, valueBytes, stored) : [];
    });
    return files.sort((one, other) => one.order - other.order);
  }

  static async write(
    folder: JobFolder,
    order: number,
    ids: readonly Buffer[],
    values: readonly Buffer[],
  ): Promise<CacheFile> {
    const count = ids.length;
    const valueBytes = values[0].length;
    const path = `${CACHE_FOLDER}/${order}-${randomBytes(4).toString('hex')}-${count}x${valueBytes}.1`;
    const results = values.flatMap((value, slot) => {
      const check = Buffer.allocUnsafe(CHECK_BYTES);
      check.writeUInt32LE(crc32(value, crc32(ids[slot])));
      return [value, check];
    });
    await folder.write(path, Buffer.concat([...ids, ...results]));
    return new CacheFile(folder, path, order, count, valueBytes);
  }

  get bytes(): number {
    return this.count * (ID_BYTES + this.valueBytes + CHECK_BYTES);
  }

  /** The id in each slot. None if the file is cut off. */
  async ids(): Promise<Buffer[]> {
    const bytes = await this.#read(0, this.count * ID_BYTES);
    return bytes
      ? range(this.count).map((slot) => bytes.subarray(slot * ID_BYTES, (slot + 1) * ID_BYTES))
      : [];
  }

  /** A result that fails its check is undefined, and so is computed again. */
  async values(
    wanted: readonly { readonly id: Buffer; readonly slot: number }[],
  ): Promise<(Buffer | undefined)[]> {
    const start = this.count * ID_BYTES;
    const stride = this.valueBytes + CHECK_BYTES;
    const first = wanted.reduce((least, { slot }) => Math.min(least, slot), Infinity);
    const last = wanted.reduce((most, { slot }) => Math.max(most, slot), 0);
    const bytes = await this.#read(start + first * stride, start + (last + 1) * stride);
    return wanted.map(({ id, slot }) => {
      const end = (slot - first) * stride + this.valueBytes;
      const value = bytes && Buffer.from(bytes.subarray(end - this.valueBytes, end));
      return value && crc32(value, crc32(id)) === bytes.readUInt32LE(end) ? value : undefined;
    });
  }

  async #read(start: number, end: number): Promise<Buffer | undefined> {
    this.stored ??= await this.folder.stat(this.path);
    return this.stored?.size === this.bytes ? this.folder.readRange(this.stored, start, end) : undefined;
  }
}
