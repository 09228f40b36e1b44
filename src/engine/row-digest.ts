// A row as one short line of text, for comparing. Short values stand in it as they are, so a difference can
// be shown without reading either side again; long ones stand as their SHA-256, cut to 132 bits. A vector
// that the target may alter stands as its sketch.
import { hash } from 'node:crypto';
import { type Data, type Field, type RecordBatch, Schema, Type } from '../core/arrow.js';
import { columnsOf, selectColumns } from '../core/columnar/batch.js';
import { hasNulls, isNull, itemsOf, valueBytes } from '../core/columnar/column.js';
import type { TextReader } from '../formats/json/write.js';
import { comparableTextReader } from '../formats/values/comparable-text.js';
import { exactPart, meanSum, isNear, sketchReader, type Tolerances } from './tolerance.js';

const MAX_INLINE_LENGTH = 64;
const SEPARATOR = '\t';
const HASH_MARK = '#';
const SKETCH_MARK = '#~';
/** For each vector. A longer one has several values to a sum. */
const MAX_SUMS = 128;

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

/** Columns that are compared by a hash or a sketch from elsewhere, and not by their values. */
export interface Vouched {
  readonly columns: readonly string[];
  readonly hashOf: (row: number) => bigint | Buffer | undefined;
}

function opaqueReader(read: Vouched['hashOf']): TextReader {
  return (row) => {
    const value = read(row);
    return Buffer.isBuffer(value)
      ? SKETCH_MARK + value.toString('base64')
      : HASH_MARK + (value?.toString(36) ?? '?');
  };
}

function sketchIn(cell: string): Buffer | undefined {
  return cell.startsWith(SKETCH_MARK) ? Buffer.from(cell.slice(SKETCH_MARK.length), 'base64') : undefined;
}

/** Two rows' digests pass `isSameDigest` when all their values are equal, or within the target's tolerances. */
export function digestReader(batch: RecordBatch, vouched?: Vouched, tolerances?: Tolerances): TextReader {
  const cells = batch.schema.fields.map((field, index): TextReader => {
    const data = columnsOf(batch)[index];
    if (vouched?.columns.includes(field.name)) {
      return opaqueReader(vouched.hashOf);
    }
    if (tolerances?.has(field.name)) {
      const sums = Math.min(MAX_SUMS, data.typeId === Type.FixedSizeList ? data.stride : Infinity);
      return opaqueReader(sketchReader(selectColumns(batch, new Schema([field])), tolerances, sums));
    }
    return cellReader(field, data);
  });
  return (row) => cells.map((read) => read(row)).join(SEPARATOR);
}

export function isSameCell(one: string, other: string): boolean {
  const [ours, theirs] = one === other ? [] : [sketchIn(one), sketchIn(other)];
  return ours && theirs ? isNear(ours, theirs) : one === other;
}

export function isSameDigest(one: string, other: string): boolean {
  if (one === other) {
    return true;
  }
  const theirs = digestCells(other);
  return digestCells(one).every((cell, index) => isSameCell(cell, theirs[index] ?? ''));
}

/** The part of a digest that no tolerated change alters. */
export function roughDigest(digest: string): string {
  const roughCell = (cell: string): string => {
    const sketch = sketchIn(cell);
    return sketch ? HASH_MARK + exactPart(sketch).toString(36) : cell;
  };
  return digestCells(digest).map(roughCell).join(SEPARATOR);
}

/** A whole number that tolerated changes move by at most 1. */
export function roughPosition(digest: string): number {
  const sketch = digestCells(digest).map(sketchIn).find(Boolean);
  return sketch ? Math.floor(meanSum(sketch)) : 0;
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
