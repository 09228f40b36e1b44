// Sorts rows by partition, in bounded memory. Only one file is ever open, and rows in any order still give
// few and large files: they wait in temporary disk space until their partition's turn.
import type { RecordBatch, Schema } from '../core/arrow.js';
import { getOrMake } from '../core/collections/maps.js';
import { batchBytes, columnNamed, concatBatches, selectColumns, takeRows } from '../core/columnar/batch.js';
import { selectFields } from '../core/contracts/source.js';
import { fromIpc, toIpc } from '../formats/ipc.js';
import { ScratchFile } from '../storage/scratch-file.js';
import { folderNameReader } from './hive.js';
import { withoutColumns } from './table-metadata.js';

const BUFFER_BYTES = 32 * 1024 * 1024;
const SPILLED_BYTES = 4 * 1024 * 1024 * 1024;
/** The memory that one column of a batch takes in JavaScript objects, however few its rows. */
const BYTES_PER_COLUMN = 600;

interface Partition {
  buffered: RecordBatch[];
  readonly spilled: { readonly position: number; readonly length: number }[];
}

export class Partitioner {
  readonly #schema: Schema;
  readonly #partitions = new Map<string, Partition>();
  #scratch = new ScratchFile();
  #bufferedBytes = 0;
  #spilledBytes = 0;

  /** `write` gets the rows of one partition after another, without the columns of `by`. */
  constructor(
    private readonly schema: Schema,
    private readonly by: readonly string[],
    private readonly write: (folder: string, batch: RecordBatch) => Promise<void>,
  ) {
    this.#schema = withoutColumns(schema, by);
  }

  /** The mean size of the rows that wait for one partition, if any wait. */
  get waitingBytes(): number | undefined {
    const { size } = this.#partitions;
    return size > 0 ? (this.#bufferedBytes + this.#spilledBytes) / size : undefined;
  }

  async add(batch: RecordBatch): Promise<void> {
    const fields = selectFields(this.schema.fields, this.by, 'target.partition_by');
    const readers = fields.map((field) => folderNameReader(field, columnNamed(batch, field.name)));
    const groups = new Map<string, number[]>();
    for (let row = 0; row < batch.numRows; row++) {
      const folder = readers.map((read) => read(row)).join('/');
      getOrMake(groups, folder, () => []).push(row);
    }
    const rest = selectColumns(batch, this.#schema);
    for (const [folder, rows] of groups) {
      const partition = getOrMake(this.#partitions, folder, () => ({ buffered: [], spilled: [] }));
      partition.buffered.push(takeRows(rest, rows));
    }
    this.#bufferedBytes += batchBytes(rest) + groups.size * this.#schema.fields.length * BYTES_PER_COLUMN;
    if (this.#bufferedBytes > BUFFER_BYTES && this.#spilledBytes > SPILLED_BYTES) {
      await this.drain();
    } else if (this.#bufferedBytes > BUFFER_BYTES) {
      this.#spill();
    }
  }

  async drain(): Promise<void> {
    for (const [folder, { buffered, spilled }] of this.#partitions) {
      for (const { position, length } of spilled) {
        await this.write(folder, fromIpc(this.#scratch.read(position, length), this.#schema)[0]);
      }
      if (buffered.length > 0) {
        await this.write(folder, concatBatches(this.#schema, buffered));
      }
    }
    this.close();
    this.#partitions.clear();
    this.#scratch = new ScratchFile();
    this.#bufferedBytes = 0;
    this.#spilledBytes = 0;
  }

  close(): void {
    this.#scratch.close();
  }

  #spill(): void {
    for (const partition of [...this.#partitions.values()].filter(({ buffered }) => buffered.length > 0)) {
      const bytes = toIpc(this.#schema, [concatBatches(this.#schema, partition.buffered)]);
      partition.spilled.push({ position: this.#scratch.append(bytes), length: bytes.length });
      partition.buffered = [];
      this.#spilledBytes += bytes.length;
    }
    this.#bufferedBytes = 0;
  }
}
