// The bad rows that were left out on the way to a query's result. They are given with it, so that they meet the same
// count, rejects file and report as any others.
import { Schema } from '../../core/arrow.js';
import { columnNamed, makeBatch, selectColumns } from '../../core/columnar/batch.js';
import { numbersOf } from '../../core/columnar/column.js';
import { typeOf } from '../../core/columnar/field.js';
import { nullColumn } from '../../core/columnar/gather.js';
import type { BadRow, CheckedBatch } from '../../core/contracts/bad-rows.js';
import { rowJsonReader } from '../../formats/json-text.js';
import { isHidden, ROW } from '../../sql/query/rows.js';
import { ScratchFile } from '../../storage/scratch-file.js';
import { keyReader } from '../row-key.js';
import { stopAtRow } from '../sync/rejects.js';

export class Aside {
  count = 0;
  readonly #file = new ScratchFile();
  readonly #spans: [position: number, length: number][] = [];
  readonly #late: BadRow[][] = [];

  /**
   * `key` is that of the batch's rows. Past `most` rows it stops the run, which spares it the query. Without `most`,
   * they were found in a reading, and are held only for that.
   */
  add({ batch, badRows }: CheckedBatch, key: readonly string[], most: number | undefined): void {
    const own = selectColumns(batch, new Schema(batch.schema.fields.filter(({ name }) => !isHidden(name))));
    const [readRow, readKey] = [rowJsonReader(own), keyReader(own, key)];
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
    if (most !== undefined && this.count + rows.length > most) {
      const bad = rows[most - this.count];
      throw stopAtRow(
        bad.earlyKey,
        bad.earlyPosition,
        bad,
        most === 0 ? undefined : `more than ${most} rows are bad`,
      );
    }
    if (most === undefined) {
      this.#late.push(rows);
      return;
    }
    const bytes = Buffer.from(JSON.stringify(rows));
    this.#spans.push([this.#file.append(bytes), bytes.length]);
    this.count += rows.length;
  }

  /** For one reading. Each call gives, as rows of nulls, those that it has not given yet. */
  reader(schema: Schema): () => Generator<CheckedBatch> {
    const [spans, file, late] = [[...this.#spans], this.#file, this.#late];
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
