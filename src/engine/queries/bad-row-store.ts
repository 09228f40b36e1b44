// Keeps the bad rows that were left out on the way to a query's result. They are read with that result, so that they
// reach the same count, rejects file and report as any other bad row.
import { Schema } from '../../core/arrow.js';
import { columnNamed, makeBatch, selectColumns } from '../../core/columnar/batch.js';
import { numbersOf } from '../../core/columnar/column.js';
import { typeOf } from '../../core/columnar/field.js';
import { nullColumn } from '../../core/columnar/gather.js';
import type { BadRow, CheckedBatch } from '../../core/contracts/bad-rows.js';
import { rowJsonReader } from '../../formats/json/write.js';
import { isHidden, ROW } from '../../sql/query/rows.js';
import { ScratchFile } from '../../storage/scratch-file.js';
import { keyReader } from '../row-key.js';
import { stopAtRow } from '../sync/pass/rejects.js';

export class BadRowStore {
  count = 0;
  readonly #file = new ScratchFile();
  readonly #spans: [position: number, length: number][] = [];
  readonly #foundWhileReading: BadRow[][] = [];

  /**
   * `key` is the key of the batch's rows. More than `most` bad rows stop the run, before the query is paid for.
   * Without `most`, the rows were found while the result was read, and are kept only for that reading.
   */
  add({ batch, badRows }: CheckedBatch, key: readonly string[], most: number | undefined): void {
    const own = selectColumns(batch, new Schema(batch.schema.fields.filter(({ name }) => !isHidden(name))));
    const readRow = rowJsonReader(own);
    const readKey = keyReader(own, key);
    const places = batch.schema.fields.some(({ name }) => name === ROW.name)
      ? numbersOf(columnNamed(batch, ROW.name))
      : undefined;
    const rows = [...badRows]
      .sort(([one], [other]) => one - other)
      .map(([row, bad]): BadRow => ({
        ...bad,
        text: bad.text ?? readRow(row),
        earlyKey: bad.earlyKey ?? readKey(row),
        earlyPosition: bad.earlyPosition ?? (places && Number(places[row])),
      }));
    if (most === undefined) {
      this.#foundWhileReading.push(rows);
      return;
    }
    if (this.count + rows.length > most) {
      const bad = rows[most - this.count];
      const why = most === 0 ? undefined : `more than ${most} rows are bad`;
      throw stopAtRow(bad.earlyKey, bad.earlyPosition, bad, why);
    }
    const bytes = Buffer.from(JSON.stringify(rows));
    this.#spans.push([this.#file.append(bytes), bytes.length]);
    this.count += rows.length;
  }

  /** Starts a reading. Each call of the result gives the bad rows not given yet, with nulls as their values. */
  reader(schema: Schema): () => Generator<CheckedBatch> {
    const spans = [...this.#spans];
    const file = this.#file;
    const late = this.#foundWhileReading;
    const asBatch = (rows: readonly BadRow[]): CheckedBatch => {
      const columns = schema.fields.map((field) => nullColumn(typeOf(field), rows.length));
      return { batch: makeBatch(schema, rows.length, columns), badRows: new Map(rows.entries()) };
    };
    late.length = 0;
    return function* () {
      for (const span of spans.splice(0)) {
        yield asBatch(JSON.parse(file.read(...span).toString()) as BadRow[]);
      }
      yield* late.splice(0).map(asBatch);
    };
  }

  close(): void {
    this.#file.close();
  }
}
