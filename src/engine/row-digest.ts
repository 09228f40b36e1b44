// A row as one short line of text, for comparing. Short values stand in it as they are, so a difference can
// be shown without reading either side again; long ones stand as their SHA-256, cut to 132 bits.
import { hash } from 'node:crypto';
import { type Data, type Field, type RecordBatch, Type } from '../core/arrow.js';
import { columnsOf } from '../core/columnar/batch.js';
import { hasNulls, isNull, itemsOf, valueBytes } from '../core/columnar/column.js';
import type { TextReader } from '../formats/json/write.js';
import { comparableTextReader } from '../formats/values/comparable-text.js';

const MAX_INLINE_LENGTH = 64;
const SEPARATOR = '\t';
const HASH_MARK = '#';

function hashCell(value: string | Uint8Array): string {
  return HASH_MARK + hash('sha256', value, 'base64').slice(0, 22);
}

/** Vectors are hashed straight from their buffer, bit for bit. */
function vectorReader(data: Data): TextReader | undefined {
  const fixedWidth: Type[] = [Type.Int, Type.Float, Type.FixedSizeBinary];
  if (data.typeId !== Type.FixedSizeList || !fixedWidth.includes(data.children[0].typeId)) {
    return undefined;
  }
  const items = itemsOf(data);
  const bytes = valueBytes(items);
  const width = bytes.length / data.length;
  const hasNullItem = (row: number): boolean =>
    hasNulls(items) && hasNulls(items.slice(row * data.stride, data.stride));
  return (row) => {
    if (isNull(data, row)) {
      return 'null';
    }
    return hashCell(bytes.subarray(row * width, (row + 1) * width)) + (hasNullItem(row) ? '?' : '');
  };
}

function cellReader(field: Field, data: Data): TextReader {
  const readText = comparableTextReader(field, data);
  const readShort: TextReader = (row) => {
    const text = readText(row);
    return text.length <= MAX_INLINE_LENGTH ? text : hashCell(text);
  };
  return vectorReader(data) ?? readShort;
}

/** Columns that are compared by a hash from elsewhere, and not by their values. */
export interface Vouched {
  readonly columns: readonly string[];
  readonly hashOf: (row: number) => bigint | undefined;
}

/** Two rows have the same digest exactly when all their values are equal. */
export function digestReader(batch: RecordBatch, vouched?: Vouched): TextReader {
  const cells = batch.schema.fields.map((field, index): TextReader =>
    vouched?.columns.includes(field.name)
      ? (row) => HASH_MARK + (vouched.hashOf(row)?.toString(36) ?? '?')
      : cellReader(field, columnsOf(batch)[index]),
  );
  return (row) => cells.map((read) => read(row)).join(SEPARATOR);
}

/** Each column's JSON text, or a hash that starts with `#`. */
export function digestCells(digest: string): string[] {
  return digest.split(SEPARATOR);
}

/** The digest of a row with a value that could not be read. It equals no other row's. */
export function spoilCell(digest: string, column: number): string {
  return digestCells(digest).with(column, `${HASH_MARK}unreadable`).join(SEPARATOR);
}

export function isHashed(cell: string): boolean {
  return cell.startsWith(HASH_MARK);
}
