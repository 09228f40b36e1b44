import assert from 'node:assert/strict';
import type { RecordBatch } from '../core/arrow.js';
import { plainBatch, plainSchema } from '../core/columnar/plain.js';
import { asChecked } from '../core/contracts/bad-rows.js';
import type { JsonValue } from '../core/contracts/json.js';
import type { Source } from '../core/contracts/source.js';
import { VecferryError } from '../core/errors.js';
import { checkTypes } from '../engine/read.js';
import { plan } from '../index.js';
import type { LocationSpec } from '../job/spec.js';
import type { Check, Harness } from './harness.js';
import { assertRows, makeRows } from './rows.js';

const ROWS = makeRows(1500);

/** Splits go through JSON, as they do to a checkpoint or a worker. */
async function splitsOf(source: Source): Promise<JsonValue[]> {
  const splits: JsonValue[] = [];
  for await (const split of source.splits()) {
    splits.push(JSON.parse(JSON.stringify(split)) as JsonValue);
  }
  return splits;
}

async function readSplit(source: Source, split: JsonValue): Promise<RecordBatch[]> {
  const schema = plainSchema(source.schema);
  const batches: RecordBatch[] = [];
  for await (const given of source.read(split)) {
    const { batch, badRows } = asChecked(given);
    assert.deepEqual([...badRows.values()], []);
    checkTypes(batch, schema);
    batches.push(plainBatch(batch, schema));
  }
  return batches;
}

/** As many splits at once as the source allows. */
export async function readAll(source: Source): Promise<RecordBatch[]> {
  const splits = await splitsOf(source);
  const batches: RecordBatch[] = [];
  while (splits.length > 0) {
    const some = splits.splice(0, source.parallelSplits ?? 3);
    batches.push(...(await Promise.all(some.map((split) => readSplit(source, split)))).flat());
  }
  return batches;
}

/** A check on an open source that holds ROWS. */
function onSource(
  name: string,
  check: (
    source: Source,
    assertAll: (batches: RecordBatch[]) => void,
    harness: Harness,
    at: LocationSpec,
  ) => Promise<void>,
): Check {
  return {
    name: `source: ${name}`,
    applies: ({ source }) => source !== undefined,
    async run(harness, { tolerance }) {
      const at = await harness.filled(ROWS);
      const assertAll = (batches: RecordBatch[]): void => assertRows(batches, ROWS, tolerance);
      await harness.withSource(at, (source) => check(source, assertAll, harness, at));
    },
  };
}

export const SOURCE_CHECKS: readonly Check[] = [
  onSource('the splits hold each row once, in the declared types and number', async (source, assertAll) => {
    assertAll(await readAll(source));
    assert.equal(source.rowCount ?? ROWS.length, ROWS.length);
  }),
  onSource('a read can be left unfinished, and a split can be read again', async (source, assertAll) => {
    const [first] = await splitsOf(source);
    const batches = source.read(first)[Symbol.asyncIterator]();
    await batches.next();
    await batches.return?.();
    assertAll(await readAll(source));
    assertAll(await readAll(source));
  }),
  onSource(
    'rows added after opening are not mixed into the snapshot unnoticed',
    async (source, assertAll, harness, at) => {
      await harness.fill(at, makeRows(2000));
      const batches = await readAll(source).catch((error: unknown) =>
        assert.ok(error instanceof VecferryError, error as Error),
      );
      const count = batches?.reduce((sum, batch) => sum + batch.numRows, 0);
      // The engine fails a run that reads another number of rows than the source counted.
      if (batches && count === (source.rowCount ?? count)) {
        assertAll(batches);
      }
    },
  ),
  {
    name: 'source: a location with nothing there is an invalid job',
    applies: ({ source }) => source !== undefined,
    async run(harness) {
      const opening = harness.withSource(await harness.subject.location(), () => undefined);
      await assert.rejects(opening, { status: 'invalid' });
    },
  },
  {
    name: 'source and target: a job that writes to its own source is refused',
    applies: ({ source, modes }) => source !== undefined && modes.size > 0,
    async run(harness) {
      const at = await harness.filled(ROWS);
      await assert.rejects(plan(harness.jobInto(at, [], { source: at })), /is also the target/);
    },
  },
];
