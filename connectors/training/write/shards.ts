// Writes one split's samples into shards, each with its index.
import type { SetFormat, ShardEncoder } from '../formats/format.js';
import { type IndexLine, indexName, type Shard } from '../manifest.js';
import type { Split, TargetOptions } from '../options.js';
import type { Sample } from '../sample.js';
import type { BufferedFile } from './buffered-file.js';
import type { SetFolder } from './folder.js';

/** Decides where shards end, by estimated sizes alone, so that they can be counted before any is written. */
export class ShardCutter {
  shards = 0;
  readonly #mostRows: number;
  readonly #mostBytes: number;
  #rows = 0;
  #bytes = 0;

  constructor(options: TargetOptions, format: SetFormat) {
    this.#mostRows = options.shard_rows ?? format.mostShardRows ?? Infinity;
    this.#mostBytes = options.shard_size ?? format.defaultShardBytes ?? Infinity;
  }

  /** Takes a sample, and answers whether it starts a shard. */
  take(bytes: number): boolean {
    const starts =
      this.shards === 0 || this.#rows === this.#mostRows || this.#bytes + bytes > this.#mostBytes;
    if (starts) {
      this.shards++;
      this.#rows = 0;
      this.#bytes = 0;
    }
    this.#rows++;
    this.#bytes += bytes;
    return starts;
  }
}

interface OpenShard {
  readonly shard: Shard;
  readonly data: BufferedFile;
  readonly index: BufferedFile;
  readonly encoder: ShardEncoder;
}

export class SplitWriter {
  readonly shards: Shard[] = [];
  /** How many there will be. Set before the first sample, for a format that `countsShards`. */
  count = 0;
  readonly #cutter: ShardCutter;
  #open: OpenShard | undefined;
  #rows = 0;

  constructor(
    private readonly split: Split,
    private readonly folder: SetFolder,
    private readonly format: SetFormat,
    private readonly options: TargetOptions,
  ) {
    this.#cutter = new ShardCutter(options, format);
  }

  async add(sample: Sample): Promise<void> {
    const starts = this.#cutter.take(this.format.estimateBytes(sample));
    const { shard, index, encoder } = starts ? await this.#begin() : (this.#open as OpenShard);
    const line: IndexLine = [sample.key, sample.slots, ...(await encoder.add(sample, this.#rows++))];
    await index.write(Buffer.from(`${JSON.stringify(line)}\n`));
    shard.rows++;
  }

  async end(): Promise<void> {
    if (this.#open) {
      const { shard, data, index, encoder } = this.#open;
      this.#open = undefined;
      await encoder.end();
      await data.seal();
      await index.seal();
      this.shards.push({ ...shard, bytes: data.size });
    }
  }

  async #begin(): Promise<OpenShard> {
    await this.end();
    const { split, folder, format, options, count } = this;
    const number = this.shards.length;
    const isAsked = (options.shard_rows ?? options.shard_size) !== undefined;
    const name = format.shardName({ split, number, count, isAsked });
    const shard = { split, name, index: indexName(split, number), rows: 0, bytes: 0 };
    const [data, index] = [await folder.stage(name), await folder.stage(shard.index)];
    return (this.#open = { shard, data, index, encoder: format.openEncoder((bytes) => data.write(bytes)) });
  }
}
