import type { RecordBatch, Schema } from '../core/arrow.js';
import { asChecked, type CheckedBatch } from '../core/bad-rows.js';
import { batchBytes, concatBatches, sliceBatch } from '../core/batch.js';
import { failed } from '../core/errors.js';
import { typeName } from '../core/field.js';
import { plainBatch, plainSchema } from '../core/plain.js';
import { readAhead } from '../core/read-ahead.js';
import type { Source } from '../core/source.js';
import { formatCount, formatRows } from '../core/units.js';

const PARALLEL_SPLITS = 3;
const BATCHES_AHEAD = 2;
const SAMPLE_BYTES = 8 * 1024 * 1024;

async function* readSplits(source: Source, parallel: number): AsyncGenerator<RecordBatch | CheckedBatch> {
  const reading: ReturnType<typeof readAhead<RecordBatch | CheckedBatch>>[] = [];
  try {
    for await (const split of source.splits()) {
      reading.push(readAhead(source.read(split), BATCHES_AHEAD));
      if (reading.length === parallel) {
        yield* reading[0];
        reading.shift();
      }
    }
    for (const batches of reading) {
      yield* batches;
    }
  } finally {
    await Promise.allSettled(reading.map((batches) => batches.return()));
  }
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
  limit = Infinity,
  parallel: number = source.parallelSplits ?? PARALLEL_SPLITS,
): AsyncGenerator<CheckedBatch> {
  if (limit === 0) {
    return;
  }
  const schema = plainSchema(source.schema);
  let rows = 0;
  for await (const given of readSplits(source, parallel)) {
    const { batch, badRows } = asChecked(given);
    signal.throwIfAborted();
    if (batch.numRows > 0) {
      checkTypes(batch, schema);
    }
    const count = Math.min(batch.numRows, limit - rows);
    rows += count;
    if (count > 0) {
      yield {
        batch: sliceBatch(plainBatch(batch, schema), 0, count),
        badRows: new Map([...badRows].filter(([row]) => row < count)),
      };
    }
    if (rows === limit) {
      return;
    }
  }
  if (source.rowCount !== undefined && rows !== source.rowCount) {
    throw failed(
      `the source counts ${formatRows(source.rowCount)} but gave ${formatCount(rows)}`,
      'check that its files are whole',
    );
  }
}

/** The first rows as one batch: `rows` of them, or fewer when they are wide. */
export async function readSample(source: Source, signal: AbortSignal, rows: number): Promise<RecordBatch> {
  const batches: RecordBatch[] = [];
  let bytes = 0;
  for await (const { batch } of readSource(source, signal, rows, 1)) {
    batches.push(batch);
    bytes += batchBytes(batch);
    if (bytes >= SAMPLE_BYTES) {
      break;
    }
  }
  return concatBatches(plainSchema(source.schema), batches);
}
