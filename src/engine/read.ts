// Reads a source's splits as plain batches, each with a cursor from which a later run can carry on.
import { hash } from 'node:crypto';
import type { RecordBatch, Schema } from '../core/arrow.js';
import { readAhead } from '../core/async/read-ahead.js';
import { batchBytes, concatBatches, sliceBatch } from '../core/columnar/batch.js';
import { typeName } from '../core/columnar/field.js';
import { plainBatch, plainSchema } from '../core/columnar/plain.js';
import { asChecked, type CheckedBatch } from '../core/contracts/bad-rows.js';
import type { JsonValue } from '../core/contracts/json.js';
import type { Source } from '../core/contracts/source.js';
import { failed } from '../core/errors.js';
import { formatCount, formatRows } from '../core/text/units.js';

const PARALLEL_SPLITS = 3;
const BATCHES_AHEAD = 2;
const SAMPLE_BYTES = 8 * 1024 * 1024;

/** A place in a snapshot: so many rows into one of its splits. */
export interface Cursor {
  readonly split: number;
  /** A digest of that split, since another release may cut the same snapshot elsewhere. */
  readonly digest: string;
  readonly rows: number;
  /** The rows before it, in all splits. */
  readonly position: number;
}

export type PlacedBatch = CheckedBatch & { readonly cursor: Cursor };

/** The source has other splits than it had when the cursor was made. */
export class StaleCursor extends Error {}

type Given = RecordBatch | CheckedBatch;
type Place = Pick<Cursor, 'split' | 'digest'>;

/** The source's splits, or those from the one with this place on. */
export async function* placedSplits(source: Source, from?: Place): AsyncGenerator<[JsonValue, Place]> {
  let count = 0;
  for await (const split of source.splits()) {
    const place = { split: count++, digest: hash('sha256', JSON.stringify([split])).slice(0, 16) };
    if (place.split === from?.split && place.digest !== from.digest) {
      throw new StaleCursor();
    }
    if (place.split >= (from?.split ?? 0)) {
      yield [split, place];
    }
  }
  if (from && count <= from.split) {
    throw new StaleCursor();
  }
}

async function* readSplits(source: Source, parallel: number, from?: Place): AsyncGenerator<[Given, Place]> {
  const reading: { batches: ReturnType<typeof readAhead<Given>>; place: Place }[] = [];
  async function* readFirst(): AsyncGenerator<[Given, Place]> {
    for await (const given of reading[0].batches) {
      yield [given, reading[0].place];
    }
    reading.shift();
  }
  try {
    for await (const [split, place] of placedSplits(source, from)) {
      reading.push({ batches: readAhead(source.read(split), BATCHES_AHEAD), place });
      if (reading.length === parallel) {
        yield* readFirst();
      }
    }
    while (reading.length > 0) {
      yield* readFirst();
    }
  } finally {
    await Promise.allSettled(reading.map(({ batches }) => batches.return()));
  }
}

/** Rows `start` to `end` (exclusive), without a copy. */
export function sliceChecked({ batch, badRows }: CheckedBatch, start: number, end: number): CheckedBatch {
  const inside = [...badRows].filter(([row]) => row >= start && row < end);
  return {
    batch: sliceBatch(batch, start, end),
    badRows: new Map(inside.map(([row, bad]) => [row - start, bad])),
  };
}

/** A batch as a source gave it, in the plain types of `schema`. */
export function plainChecked(given: Given, schema: Schema): CheckedBatch {
  const { batch, badRows } = asChecked(given);
  if (batch.numRows === 0) {
    return { batch: concatBatches(schema, []), badRows };
  }
  checkTypes(batch, schema);
  return { batch: plainBatch(batch, schema), badRows };
}

export interface Reading {
  readonly limit?: number | undefined;
  readonly parallel?: number;
  /** The most rows in the next batch. */
  readonly batchRows?: () => number;
  /** Leaves out the rows before it. */
  readonly from?: Cursor | undefined;
}

/** Buffers are read as the schema says, so a batch of other types would give wrong values without an error. */
export function checkTypes(batch: RecordBatch, schema: Schema, giver = 'the source'): void {
  const { fields } = plainSchema(batch.schema);
  for (const [index, declared] of schema.fields.entries()) {
    const given = fields[index]?.name === declared.name ? typeName(fields[index]) : 'another column';
    if (given !== typeName(declared)) {
      throw failed(
        `${giver} declares column "${declared.name}" as ${typeName(declared)} but gave ${given}`,
        giver === 'the source' ? 'leave it out with source.columns' : undefined,
      );
    }
  }
}

/**
 * The source's rows as plain batches. Splits are read in parallel and delivered in order, so that a limit,
 * and which copy of a repeated key comes first, are the same on every run.
 */
export async function* readSource(
  source: Source,
  signal: AbortSignal,
  {
    limit = Infinity,
    parallel = source.parallelSplits ?? PARALLEL_SPLITS,
    batchRows = () => Infinity,
    from,
  }: Reading = {},
): AsyncGenerator<PlacedBatch> {
  if (limit === 0) {
    return;
  }
  const schema = plainSchema(source.schema);
  let rows = from?.position ?? 0;
  let split = -1;
  let rowsInSplit = 0;
  for await (const [given, place] of readSplits(source, parallel, from)) {
    const checked = plainChecked(given, schema);
    const before = place.split === split ? rowsInSplit : 0;
    split = place.split;
    rowsInSplit = before + checked.batch.numRows;
    let start = split === from?.split ? Math.max(0, from.rows - before) : 0;
    signal.throwIfAborted();
    while (start < checked.batch.numRows) {
      const end = Math.min(checked.batch.numRows, start + batchRows(), start + limit - rows);
      rows += end - start;
      yield {
        ...sliceChecked(checked, start, end),
        cursor: { ...place, rows: before + end, position: rows },
      };
      signal.throwIfAborted();
      if (rows === limit) {
        return;
      }
      start = end;
    }
  }
  checkRowCount(source, rows);
}

/** Call with the rows that a whole reading gave. */
export function checkRowCount(source: Source, rows: number): void {
  if (source.rowCount !== undefined && rows !== source.rowCount) {
    throw failed(
      `the source counts ${formatRows(source.rowCount)} but gave ${formatCount(rows)}`,
      'check that its files are whole',
    );
  }
}

/** The first rows as one batch: `rows` of them, or fewer when they are wide. */
export async function firstRows(
  given: AsyncIterable<CheckedBatch>,
  schema: Schema,
  rows: number,
): Promise<RecordBatch> {
  const batches: RecordBatch[] = [];
  let bytes = 0;
  let count = 0;
  for await (const { batch } of given) {
    const part = sliceBatch(batch, 0, Math.min(batch.numRows, rows - count));
    batches.push(part);
    bytes += batchBytes(part);
    count += part.numRows;
    if (bytes >= SAMPLE_BYTES || count === rows) {
      break;
    }
  }
  return concatBatches(plainSchema(schema), batches);
}

export function readSample(source: Source, signal: AbortSignal, rows: number): Promise<RecordBatch> {
  return firstRows(readSource(source, signal, { limit: rows, parallel: 1 }), source.schema, rows);
}
