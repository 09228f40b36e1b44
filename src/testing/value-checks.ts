// Every kind of vector, and a payload. A store may refuse one before it writes, but must not change it.
import assert from 'node:assert/strict';
import type { RecordBatch } from '../core/arrow.js';
import { range } from '../core/collections/range.js';
import { unlessInvalid } from '../core/errors.js';
import { plan, sync, verify } from '../index.js';
import type { LocationSpec } from '../job/spec.js';
import { columnSpec } from '../store/spec/column-spec.js';
import { type Capabilities, type Check, type Harness, inParallel } from './harness.js';
import { assertRows, tableOf, vectorTable } from './rows.js';
import { readAll } from './source-checks.js';

const eight = (...values: number[]): string[] =>
  range(3).map((row) => JSON.stringify(range(8).map((at) => values[(row + at) % values.length])));

/** Each holds values that the next narrower kind does not. */
const KINDS: Readonly<Record<string, readonly [type: string, values: string[]]>> = {
  float32: ['float32[8]', eight(1 + 2 ** -23, -70000, 2 ** -30, 0, 3)],
  float16: ['float16[8]', eight(1 + 2 ** -10, -65504, 2 ** -14, 0, 3)],
  bfloat16: ['bfloat16[8]', eight(1 + 2 ** -7, -(2 ** 20), 2 ** -30, 0, 3)],
  int8: ['int8[8]', eight(-128, 127, -1, 0, 3)],
  binary: ['uint8[8]', eight(255, 128, 1, 0, 3)],
  sparse: [
    'struct<indices: list<uint32>, values: list<float32>>',
    range(3).map((row) => JSON.stringify({ indices: [row, 2 ** 31 + row], values: [1 + 2 ** -23, 0.5] })),
  ],
};

/** Judged by the target's own reading back, and by the source, which shows a value that `convert` has changed. */
async function assertKept(
  harness: Harness,
  { source }: Capabilities,
  at: LocationSpec,
  table: RecordBatch,
): Promise<void> {
  const { rows } = await verify(harness.jobInto(at, table));
  assert.deepEqual(rows, { matching: table.numRows, missing: 0, extra: 0, different: 0, duplicate: 0 });
  if (source) {
    assertRows(await harness.withSource(at, readAll), table, await harness.toleranceFor(at, table));
  }
}

/** False if the store refused the job, which `plan` must foresee. */
async function writeOrRefuse(harness: Harness, at: LocationSpec, table: RecordBatch): Promise<boolean> {
  const job = harness.jobInto(at, table);
  if (await plan(job).catch(unlessInvalid)) {
    await sync(job);
    return true;
  }
  await harness.assertRefused(job, at, /\w/);
  return false;
}

function withPayloads(...payloads: string[]): RecordBatch {
  return tableOf({
    id: ['int64', payloads.map((_, row) => String(row))],
    vector: ['float32[4]', payloads.map(() => '[1,2,3,4]')],
    $meta: ['json', payloads, { payload: true }],
  });
}

const AWKWARD =
  '{"big":9007199254740993,"empty":[],"list":[1,"a"],"nested":{"a":[0.5]},"none":null,"猫 \\"":""}';

export const VALUE_CHECKS: readonly Check[] = [
  {
    name: 'target: each kind of vector is kept, or refused before any write',
    applies: ({ modes }) => modes.size > 0,
    run: (harness, capabilities) =>
      inParallel(Object.entries(KINDS), async (column, kind) => {
        const [at, table] = [await harness.subject.location(), vectorTable(column)];
        if (await writeOrRefuse(harness, at, table)) {
          return assertKept(harness, capabilities, at, table);
        }
        const sort = kind === 'binary' || kind === 'sparse' ? kind : 'dense';
        const isPromised = kind === 'float32' || (sort !== 'dense' && capabilities.searchable?.metrics[sort]);
        assert.ok(!isPromised, 'it was refused, though the store takes such vectors');
      }),
  },
  {
    name: 'target: a payload is kept, and loses the keys that it no longer has, or is refused before any write',
    applies: ({ modes }) => modes.size > 0,
    async run(harness, capabilities) {
      const at = await harness.subject.location();
      if (await writeOrRefuse(harness, at, withPayloads('{"gone":1,"kept":1}', '{"a":[1]}', '{}'))) {
        const later = withPayloads('{"kept":"one"}', '{}', AWKWARD);
        await sync(harness.jobInto(at, later));
        await assertKept(harness, capabilities, at, later);
        if (capabilities.source && capabilities.keepsSpec) {
          const fields = await harness.withSource(at, ({ schema }) => schema.fields);
          assert.ok(
            fields.some((field) => columnSpec(field)?.payload),
            'the source does not say that it is a payload',
          );
        }
      }
    },
  },
];
