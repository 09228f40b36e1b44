// Keeps the values of columns that the job does not supply. The job's rows wait on disk until their keys have been
// matched, and are then completed from the rows that they replace.
import type { RecordBatch } from 'vecferry/connector';
import {
  declaredBatch,
  failed,
  fromIpc,
  GroupedLines,
  indexesWhere,
  rowJsonReader,
  ScratchFile,
  takeRows,
  toIpc,
  VecferryError,
} from 'vecferry/connector';
import { type TableMapping, wholeRows } from '../mapping.js';
import { idsOf, ROW_ID } from '../row-set.js';
import { scannerOf } from '../scan.js';
import type { PinnedTable } from '../table.js';
import type { OnMatch } from './key-join.js';

/** By the id of a stored row, the row of a held batch that replaces it. */
type Matches = Map<bigint, number>;

export class KeptColumns {
  readonly #file = new ScratchFile();
  readonly #batches: { position: number; length: number }[] = [];
  readonly #matches = new GroupedLines();

  constructor(
    private readonly mapping: TableMapping,
    private readonly key: readonly string[],
  ) {}

  /** Holds a batch, and answers the labels that its keys are to be added with. */
  hold(batch: RecordBatch): (row: number) => string {
    const bytes = toIpc(batch.schema, [declaredBatch(batch, batch.schema)]);
    const index = this.#batches.push({ position: this.#file.append(bytes), length: bytes.length }) - 1;
    return (row) => `${index} ${row}`;
  }

  readonly onMatch: OnMatch = (label, rowId) => {
    const [index, row] = label.split(' ');
    this.#matches.add(index, `${row} ${rowId}`);
  };

  /** The held rows with all the table's columns, in any order. */
  async *complete(table: PinnedTable): AsyncGenerator<RecordBatch> {
    const names = this.mapping.absent.map((field) => field.name);
    const scanner = await scannerOf(table, names, ROW_ID);
    for (const [index, matches] of this.#matchesByBatch()) {
      const { position, length } = this.#batches[index];
      // The copy is aligned, as Arrow needs.
      const [batch] = fromIpc(new Uint8Array(this.#file.read(position, length)));
      // Lance reads neighbouring rows together.
      const rowIds = Array.from(BigUint64Array.from(matches.keys()).sort(), String);
      let found = 0;
      for await (const old of scanner.readAll({ rowIds })) {
        const rows = Array.from(idsOf(old), (id) => matches.get(id) as number);
        found += rows.length;
        yield wholeRows(this.mapping, takeRows(batch, rows), old);
      }
      if (found !== rowIds.length) {
        throw failed(`Lance gave ${found} of the ${rowIds.length} rows whose other columns were to be kept`);
      }
      const matched = new Set(matches.values());
      const newRows = indexesWhere(batch.numRows, (row) => !matched.has(row));
      for (let start = 0; start < newRows.length; start += scanner.splitRows) {
        yield this.#newRows(takeRows(batch, newRows.slice(start, start + scanner.splitRows)));
      }
    }
  }

  close(): void {
    this.#file.close();
    this.#matches.close();
  }

  *#matchesByBatch(): Generator<[number, Matches]> {
    const unmatched = new Set(this.#batches.keys());
    for (const entries of this.#matches.partitions()) {
      const byBatch = new Map<number, Matches>();
      for (const [index, line] of entries) {
        const [row, rowId] = line.split(' ');
        const matches = byBatch.get(Number(index)) ?? new Map<bigint, number>();
        byBatch.set(Number(index), matches.set(BigInt(rowId), Number(row)));
        unmatched.delete(Number(index));
      }
      yield* byBatch;
    }
    yield* [...unmatched].map((index): [number, Matches] => [index, new Map<bigint, number>()]);
  }

  #newRows(batch: RecordBatch): RecordBatch {
    const needed = this.mapping.absent.find((field) => !field.nullable);
    if (needed) {
      throw new VecferryError(
        'stopped',
        `the row ${rowJsonReader(batch.select([...this.key]))(0)} is new, and has no value for the non-nullable column "${needed.name}"`,
        { hint: 'supply that column, or leave new rows out with source.where; the table is unchanged' },
      );
    }
    return wholeRows(this.mapping, batch);
  }
}
