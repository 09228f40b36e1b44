// Sorts rows by partition, in bounded memory. Only one file is ever open, and rows in any order still give
// few and large files: they wait in temporary disk space until their partition's turn.
import type { RecordBatch, Schema } from '../core/arrow.js';
import { batchBytes, columnNamed, concatBatches, makeBatch, takeRows } from '../core/columnar/batch.js';
import { fromIpc, toIpc } from '../formats/ipc.js';
import { ScratchFile } from '../storage/scratch-file.js';
import { folderNameReader } from './hive.js';
import { withoutColumns } from './layout.js';

const HELD_BYTES = 32 * 1024 * 1024;
const SPILLED_BYTES = 4 * 1024 * 1024 * 1024;
/** What a batch's own objects take, however few its rows. */
const BYTES_A_COLUMN = 600;

interface Partition {
  held: RecordBatch[];
  readonly spilled: { readonly position: number; readonly length: number }[];
}

export class Partitioner {
  readonly #schema: Schema;
  readonly #partitions = new Map<string, Partition>();
  #scratch = new ScratchFile();
  #heldBytes = 0;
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
    return size > 0 ? (this.#heldBytes + this.#spilledBytes) / size : undefined;
  }

  async add(batch: RecordBatch): Promise<void> {
    const readers = this.by.map((name) =>
      folderNameReader(
        this.schema.fields.filter((field) => field.name === name)[0],
        columnNamed(batch, name),
      ),
    );
    const groups = new Map<string, number[]>();
    for (let row = 0; row < batch.numRows; row++) {
      const folder = readers.map((read) => read(row)).join('/');
      const rows = groups.get(folder) ?? [];
      groups.set(folder, rows);
      rows.push(row);
    }
    const columns = this.#schema.fields.map(({ name }) => columnNamed(batch, name));
    const rest = makeBatch(this.#schema, batch.numRows, columns);
    for (const [folder, rows] of groups) {
      const partition = this.#partitions.get(folder) ?? { held: [], spilled: [] };
      this.#partitions.set(folder, partition);
      partition.held.push(takeRows(rest, rows));
    }
    this.#heldBytes += batchBytes(rest) + groups.size * columns.length * BYTES_A_COLUMN;
    if (this.#heldBytes > HELD_BYTES) {
      await (this.#spilledBytes > SPILLED_BYTES ? this.drain() : this.#spill());
    }
  }

  async drain(): Promise<void> {
    for (const [folder, { held, spilled }] of this.#partitions) {
      for (const { position, length } of spilled) {
        await this.write(folder, fromIpc(this.#scratch.read(position, length), this.#schema)[0]);
      }
      await (held.length > 0 ? this.write(folder, concatBatches(this.#schema, held)) : undefined);
    }
    this.close();
    this.#partitions.clear();
    [this.#scratch, this.#heldBytes, this.#spilledBytes] = [new ScratchFile(), 0, 0];
  }

  close(): void {
    this.#scratch.close();
  }

  #spill(): void {
    for (const partition of [...this.#partitions.values()].filter(({ held }) => held.length > 0)) {
      const bytes = toIpc(this.#schema, [concatBatches(this.#schema, partition.held)]);
      partition.spilled.push({ position: this.#scratch.append(bytes), length: bytes.length });
      partition.held = [];
      this.#spilledBytes += bytes.length;
    }
    this.#heldBytes = 0;
  }
}
