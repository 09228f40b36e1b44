import type { RecordBatch } from '../core/arrow.js';
import { columnNamed } from '../core/columnar/batch.js';
import { hasNulls, isNull } from '../core/columnar/column.js';
import type { BadRow, CheckedBatch } from '../core/contracts/bad-rows.js';
import { jsonTextReader, type TextReader } from '../formats/json/write.js';

/** Reads each row's key as a JSON object, such as `{"id":812}`. */
export function keyReader(batch: RecordBatch, key: readonly string[]): TextReader {
  const parts = key.map((name) => {
    const field = batch.schema.fields.find((candidate) => candidate.name === name);
    const read = field && jsonTextReader(field, columnNamed(batch, name));
    const label = `${JSON.stringify(name)}:`;
    return (row: number): string => label + (read?.(row) ?? 'null');
  });
  return (row) => `{${parts.map((read) => read(row)).join(',')}}`;
}

/** A row that failed before a step had made its key is shown by the key that it had then. */
export function keyToShow(keyJson: string, { earlyKey = '{}' }: Partial<BadRow> = {}): string {
  return keyJson.endsWith(':null}') && earlyKey !== '{}' ? earlyKey : keyJson;
}

const OTHER_KEY = "or choose another column with --key (--key '' for none)";

export function nullKey(column: string): BadRow {
  return { column, reason: 'the key is null', remedy: `give the row a key, ${OTHER_KEY}` };
}

export function repeatedKey(key: readonly string[]): BadRow {
  const reason = 'this key occurs more than once in the source';
  return { column: key.join(', '), reason, remedy: `dedupe the rows with a dedupe step, ${OTHER_KEY}` };
}

export function takenKey(key: readonly string[]): BadRow {
  const reason = 'the target has this key already, with other values, and mode append changes no row';
  return { column: key.join(', '), reason, remedy: 'write it over the old row with --mode upsert' };
}

/** Unless it `allowsNull`, marks rows with a null key as bad. Returns a test for whether a row's key can be used. */
export function checkKeys(
  { batch, badRows }: CheckedBatch,
  key: readonly string[],
  allowsNull = false,
): (row: number) => boolean {
  const unmade = new Set<number>();
  for (const column of key) {
    const data = columnNamed(batch, column);
    for (let row = 0; hasNulls(data) && row < batch.numRows; row++) {
      const bad = badRows.get(row);
      if (!isNull(data, row) || bad?.column === '' || bad?.column === column) {
        continue;
      }
      if (bad?.earlyKey !== undefined) {
        unmade.add(row);
      } else if (!allowsNull) {
        badRows.set(row, nullKey(column));
      }
    }
  }
  const isKeyless = ({ column }: BadRow): boolean => column === '' || key.includes(column);
  return (row) => !badRows.has(row) || !(unmade.has(row) || isKeyless(badRows.get(row) as BadRow));
}
