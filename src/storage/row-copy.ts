// Random access to the rows of a source that has none. The source is read once, into a temporary file.
import { xxh3 } from '@node-rs/xxhash';
import type { Schema } from '../core/arrow.js';
import { NumberList } from '../core/collections/number-list.js';
import { selectColumns } from '../core/columnar/batch.js';
import { plainBatch, plainSchema } from '../core/columnar/plain.js';
import { asChecked, type CheckedBatch, describeBadRow } from '../core/contracts/bad-rows.js';
import { accessByPlace, columnsSchema, type RowAccess } from '../core/contracts/row-access.js';
import type { Source } from '../core/contracts/source.js';
import { failed, VecferryError } from '../core/errors.js';
import { formatCount, formatRows } from '../core/text/units.js';
import { rowBytesReader, rowsFromBytes } from '../formats/values/row-bytes.js';
import { ScratchFile } from './scratch-file.js';

/** Neighbouring rows are fetched in one read, up to this many bytes. */
const READ_BYTES = 4 << 20;

export interface RowCopy extends RowAccess {
  /** A hash of all the copied rows. */
  readonly digest: string;
  close(): void;
}

class Rows {
  readonly file = new ScratchFile();
  readonly digest = xxh3.Xxh3.withSeed();
  /** Where each row starts, and then where the last one ends. */
  readonly #starts = new NumberList();

  constructor(private readonly schema: Schema) {
    this.#starts.push(0);
  }

  get count(): number {
    return this.#starts.length - 1;
  }

  add({ batch }: CheckedBatch): void {
    const read = rowBytesReader(selectColumns(plainBatch(batch, plainSchema(batch.schema)), this.schema));
    const rows = Array.from({ length: batch.numRows }, (_, row) => Buffer.from(read(row)));
    rows.forEach(({ length }) => this.#starts.push(this.#starts.at(this.count) + length));
    const bytes = Buffer.concat(rows);
    this.digest.update(bytes);
    this.file.append(bytes);
  }

  take(places: readonly number[], columns: readonly string[]): CheckedBatch {
    const starts = this.#starts;
    const rows: Buffer[] = [];
    for (let first = 0, end = 1; first < places.length; first = end++) {
      const start = starts.at(places[first]);
      while (places[end] === places[end - 1] + 1 && starts.at(places[end] + 1) - start <= READ_BYTES) {
        end++;
      }
      const bytes = this.file.read(start, starts.at(places[end - 1] + 1) - start);
      for (const place of places.slice(first, end)) {
        rows.push(bytes.subarray(starts.at(place) - start, starts.at(place + 1) - start));
      }
    }
    const batch = rowsFromBytes(this.schema, rows);
    return { batch: selectColumns(batch, columnsSchema(this.schema, columns)), badRows: new Map() };
  }
}

/** Copies the given columns. A bad row stops the copy, since later lookups could not tell that the row is missing. */
export async function copyRows(
  source: Source,
  columns: readonly string[],
  display: string,
  signal: AbortSignal,
): Promise<RowCopy> {
  const rows = new Rows(columnsSchema(source.schema, columns));
  try {
    for await (const split of source.splits()) {
      for await (const given of source.read(split)) {
        signal.throwIfAborted();
        const checked = asChecked(given);
        for (const [row, bad] of checked.badRows) {
          const message = `${display}, row ${formatCount(rows.count + row + 1)}: ${describeBadRow(bad)}`;
          throw new VecferryError('stopped', message, { hint: bad.remedy ?? 'mend the row there' });
        }
        if (checked.batch.numRows > 0) {
          rows.add(checked);
        }
      }
    }
    if ((source.rowCount ?? rows.count) !== rows.count) {
      throw failed(
        `${display} counts ${formatRows(source.rowCount ?? 0)} but gave ${formatCount(rows.count)}`,
      );
    }
  } catch (error) {
    rows.file.close();
    throw error;
  }
  const access = accessByPlace(rows.count, (places, names) => Promise.resolve(rows.take(places, names)));
  return { ...access, digest: rows.digest.digest().toString(16), close: () => rows.file.close() };
}
