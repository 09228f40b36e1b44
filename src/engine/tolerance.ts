// Recognises rows whose vectors a store has altered within its tolerance. No hash can, since any rounding has edges
// that a small change crosses. A row's sketch can: a hash of all that must stay exact, then a few weighted sums of the
// vectors' logarithms. Each sum is scaled so that tolerated changes move it by at most 1.
import { xxh64 } from '@node-rs/xxhash';
import { type Data, type Field, type RecordBatch, Schema } from '../core/arrow.js';
import { columnNamed, selectColumns } from '../core/columnar/batch.js';
import { hasNulls, isNull, itemsOf, itemStart } from '../core/columnar/column.js';
import { floatFormatOf, listItemOf } from '../core/columnar/field.js';
import { floatReader } from '../core/columnar/floats.js';
import type { Tolerance } from '../core/contracts/spec.js';
import type { TargetPlan } from '../core/contracts/target.js';
import { rowBytesReader } from '../formats/values/row-bytes.js';

export type Tolerances = NonNullable<TargetPlan['tolerances']>;

/** A column that `plan` and `verify` name, because the target alters its values a little. */
export interface ColumnTolerance extends Tolerance {
  readonly column: string;
}

const HASH_BYTES = 8;
const SUM_BYTES = 8;
const LEDGER_SUMS = 2;
/** The length of a sketch in the ledger. */
export const SKETCH_BYTES = HASH_BYTES + LEDGER_SUMS * SUM_BYTES;

/** Values nearer to zero than this fade into it, so that a store may flush the smallest floats. */
const TINY = 1e-30;
const LOG_TINY = Math.log(TINY);
/** A finer tolerance would drown in the rounding of the sums. */
const FINEST = 1e-10;
const ROUNDING_MARGIN = 1.01;

/** One vector column of a batch. */
interface Vectors {
  readonly data: Data;
  /** Null reads as NaN. */
  readonly read: (item: number) => number;
  /** The most by which a tolerated change moves a value's logarithm. */
  readonly step: number;
}

function vectorsOf(batch: RecordBatch, field: Field, tolerance: Tolerance | undefined): Vectors | undefined {
  const item = listItemOf(field);
  const format = item && floatFormatOf(item);
  if (!tolerance || !format) {
    return undefined;
  }
  const data = columnNamed(batch, field.name);
  const items = itemsOf(data);
  const read = floatReader(format, items);
  return {
    data,
    read: hasNulls(items) ? (at) => (isNull(items, at) ? NaN : read(at)) : read,
    step: -Math.log1p(-Math.max(tolerance.relative, FINEST)) * ROUNDING_MARGIN,
  };
}

/** From 1 to 2, with no pattern, so that changes to two values do not cancel. Stored sketches depend on it. */
function weightAt(place: number): number {
  const once = Math.imul(place + 1, 0x9e3779b1);
  return 1 + (Math.imul(once ^ (once >>> 15), 0x846ca68b) >>> 0) / 2 ** 32;
}

/** What no tolerated change alters in a value. */
function classOf(value: number): number {
  if (Number.isFinite(value)) {
    return Math.abs(value) <= TINY ? 1 : 2 + Number(value < 0);
  }
  return Number.isNaN(value) ? 4 : 5 + Number(value < 0);
}

/** More sums show a smaller change. With as many as a row has values, each value is held to the tolerance itself. */
export function sketchReader(
  batch: RecordBatch,
  tolerances: Tolerances,
  sumCount = LEDGER_SUMS,
): (row: number) => Buffer {
  const { fields } = batch.schema;
  const columns = fields.map((field) => vectorsOf(batch, field, tolerances.get(field.name)));
  const vectors = columns.filter((column) => column !== undefined);
  const exact = new Schema(fields.filter((_, place) => !columns[place]));
  const readExact = rowBytesReader(selectColumns(batch, exact), true);
  const sums = new Float64Array(sumCount);
  const slacks = new Float64Array(sumCount);
  return (row) => {
    sums.fill(0);
    slacks.fill(0);
    let classes = 0;
    let place = 0;
    for (const { data, read, step } of vectors) {
      const start = itemStart(data, row) - itemStart(data, 0);
      const length = isNull(data, row) ? -1 : itemStart(data, row + 1) - itemStart(data, row);
      classes = (Math.imul(classes, 31) + length) | 0;
      for (let item = 0; item < length; item++, place++) {
        const value = read(start + item);
        const weight = weightAt(place);
        classes = (Math.imul(classes, 31) + classOf(value)) | 0;
        if (Number.isFinite(value)) {
          sums[place % sumCount] += weight * (Math.log(Math.abs(value) + TINY) - LOG_TINY);
          slacks[place % sumCount] += weight * step;
        }
      }
    }
    const sketch = Buffer.allocUnsafe(HASH_BYTES + sumCount * SUM_BYTES);
    sketch.writeBigUInt64LE(xxh64(readExact(row), BigInt(classes >>> 0)));
    sums.forEach((sum, at) => sketch.writeDoubleLE(sum / slacks[at] || 0, HASH_BYTES + at * SUM_BYTES));
    return sketch;
  };
}

/** Equal in sketches that are near. */
export function exactPart(sketch: Buffer): bigint {
  return sketch.readBigUInt64LE(0);
}

/** At most 1 apart in sketches that are near. */
export function meanSum(sketch: Buffer): number {
  let total = 0;
  for (let at = HASH_BYTES; at < sketch.length; at += SUM_BYTES) {
    total += sketch.readDoubleLE(at);
  }
  return (total * SUM_BYTES) / (sketch.length - HASH_BYTES);
}

/** Whether one row can be the other, after tolerated changes. */
export function isNear(one: Buffer, other: Buffer): boolean {
  let isSoFar = one.length === other.length && exactPart(one) === exactPart(other);
  for (let at = HASH_BYTES; isSoFar && at < one.length; at += SUM_BYTES) {
    isSoFar = Math.abs(one.readDoubleLE(at) - other.readDoubleLE(at)) <= 1;
  }
  return isSoFar;
}

/** For a command's result. */
export function listTolerances({ tolerances }: TargetPlan): { readonly tolerances?: ColumnTolerance[] } {
  const listed = [...(tolerances ?? [])].map(([column, tolerance]) => ({ column, ...tolerance }));
  return listed.length > 0 ? { tolerances: listed } : {};
}
