// The interface of a training set's format. Splitting, shuffling, sharding and publishing are the same for all formats.
import type { DataFile } from '../../../src/files/format.js';
import type { OpenImage } from '../../../src/formats/image/read.js';
import type { Shard } from '../manifest.js';
import type { Split } from '../options.js';
import type { Content, Sample } from '../sample.js';

/** The bytes of one row in its file. */
type Span = readonly [start: number, length: number];

export interface ShardEncoder {
  /** `number` counts the split's rows, from 0. */
  add(sample: Sample, number: number): Promise<Span>;
  end(): Promise<void>;
}

/** A row to read: all that the index knows of it. */
export interface RowRef extends Omit<Sample, keyof Content> {
  /** The row's position in its shard. `number` is its position in its split. */
  readonly row: number;
  readonly number: number;
  readonly span: Span;
}

export interface ShardReader {
  /** Undefined for a row that is not as the format writes one with that key. */
  read(rows: readonly RowRef[]): Promise<(Content | undefined)[]>;
  /** For a file that is read a block at a time: the number of rows in each block. */
  readonly blocks?: readonly number[];
}

interface ShardNaming {
  readonly split: Split;
  readonly number: number;
  /** The split's shards, for a format that `countsShards`. */
  readonly count: number;
  /** The job sets `shard_rows` or `shard_size`. */
  readonly isAsked: boolean;
}

export interface SetFormat {
  /** The placeholders of the format's trainer, which a text therefore may not hold. */
  readonly tokens: RegExp | undefined;
  /** Images go into `images/`, and samples reach the encoder with their paths. */
  readonly hasImageFiles: boolean;
  readonly defaultShardBytes?: number;
  readonly mostShardRows?: number;
  /** The shards' names say how many there are, so all rows must have come before the first is written. */
  readonly countsShards?: boolean;
  /** Where the prompt, the response and the images go, for `plan`. */
  readonly fields: readonly [string, string, string];
  /** Throws a BadImage for a whole image that the trainer does not take. */
  checkImage?(image: OpenImage): void;
  shardName(naming: ShardNaming): string;
  /** The bytes that a sample takes in a shard, or a little more. */
  estimateBytes(sample: Sample): number;
  /** The bytes may change once `emit` has resolved. */
  openEncoder(emit: (bytes: Uint8Array) => Promise<void>): ShardEncoder;
  openReader(file: DataFile): Promise<ShardReader>;
  /** The files that tell a trainer about the shards, by name. */
  metadataFiles(shards: readonly Shard[], name: string): Readonly<Record<string, string>>;
}

export function padded(number: number, digits = 5): string {
  return String(number).padStart(digits, '0');
}
