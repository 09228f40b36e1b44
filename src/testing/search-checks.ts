// A store is held to each metric and index type that it declares, and must refuse the others before it writes.
import assert from 'node:assert/strict';
import type { Field, RecordBatch } from '../core/arrow.js';
import { range } from '../core/collections/range.js';
import { columnNamed, fieldsNamed, sliceBatch } from '../core/columnar/batch.js';
import type { ColumnSpec, Metric } from '../core/contracts/spec.js';
import { textReader } from '../formats/values/cast.js';
import { plan, sync } from '../index.js';
import type { LocationSpec } from '../job/spec.js';
import { METRICS_OF } from '../store/spec/choose-metric.js';
import { columnSpec } from '../store/spec/column-spec.js';
import type { VectorSort } from '../store/spec/index-types.js';
import { type Capabilities, type Check, type Harness, inParallel, withOptions } from './harness.js';
import { vectorTable } from './rows.js';

const [ROWS, DIMS, QUERIES, TOP] = [80, 32, 10, 5];

/** From 0 to 1, and the same on every run. */
const noise = (row: number, at: number): number =>
  Math.abs(Math.sin(127.1 * row + 311.7 * at + 1) * 43758.5453) % 1;

/** Lengths vary eightfold, so that each metric finds other neighbours. */
function vectorsFor(sort: VectorSort): number[][] {
  const dense = (row: number, at: number): number =>
    Math.round(64 * (noise(row, at) - 0.3) * (1 + (row % 8)));
  const valueAt = {
    dense,
    binary: (row: number, at: number) => Number(at === 0 || noise(row, at) < (1 + (row % 8)) / 10),
    sparse: (row: number, at: number) => (at === 0 ? 1 : Math.max(0, dense(row, at))),
  }[sort];
  return range(ROWS).map((row) => range(DIMS).map((at) => valueAt(row, at)));
}

function tableFor(sort: VectorSort, spec?: ColumnSpec): RecordBatch {
  const [type, encode] = (
    {
      dense: [`float32[${DIMS}]`, (values) => values],
      binary: [
        `uint8[${DIMS / 8}]`,
        (bits) => range(DIMS / 8).map((at) => parseInt(bits.slice(8 * at, 8 * at + 8).join(''), 2)),
      ],
      sparse: [
        'struct<indices: list<uint32>, values: list<float32>>',
        (values) => ({ indices: range(DIMS).filter((at) => values[at]), values: values.filter(Boolean) }),
      ],
    } satisfies Record<VectorSort, [string, (values: number[]) => unknown]>
  )[sort];
  return vectorTable([type, vectorsFor(sort).map((values) => JSON.stringify(encode(values))), spec]);
}

function distance(metric: Metric, one: number[], other: number[]): number {
  const dot = (a: number[], b: number[]): number => a.reduce((sum, value, at) => sum + value * b[at], 0);
  const [shared, first, second] = [dot(one, other), dot(one, one), dot(other, other)];
  const squared = first + second - 2 * shared;
  return {
    COSINE: -shared / Math.sqrt(first * second),
    IP: -shared,
    L2: squared,
    HAMMING: squared,
    JACCARD: squared / (squared + shared),
  }[metric];
}

const exactSpec = (sort: VectorSort, metric: Metric): ColumnSpec => ({
  metric,
  indexes: [{ family: sort === 'sparse' ? 'inverted' : 'flat' }],
});

/** For each sort of vector that the store searches: the metrics that it declares, or those that it does not. */
function metricCases({ searchable }: Capabilities, isDeclared: boolean): [string, [VectorSort, Metric]][] {
  const sorts = Object.keys(METRICS_OF) as VectorSort[];
  return sorts.flatMap((sort) => {
    const declared = searchable?.metrics[sort];
    const metrics = isDeclared
      ? declared
      : declared && METRICS_OF[sort].filter((one) => !declared.includes(one));
    return (metrics ?? []).map((metric): [string, [VectorSort, Metric]] => [
      `${metric} on ${sort} vectors`,
      [sort, metric],
    ]);
  });
}

function specAt(harness: Harness, at: LocationSpec): Promise<ColumnSpec | undefined> {
  return harness.withSource(at, ({ schema }) => columnSpec(fieldsNamed(schema, ['vector']).at(0) as Field));
}

async function assertFindsNeighbours(
  harness: Harness,
  at: LocationSpec,
  sort: VectorSort,
  metric: Metric,
): Promise<void> {
  const [table, vectors] = [tableFor(sort, exactSpec(sort, metric)), vectorsFor(sort)];
  await harness.withReadPlan(at, table, async (planned) => {
    const search = (await planned.searches?.())?.find(({ column }) => column === 'vector');
    // A client library may take only floats as a query. The metric must still come back from the source.
    if (!search && sort !== 'dense') {
      return;
    }
    assert.equal(search?.metric, metric, `the column is searched by ${search?.metric ?? 'nothing'}`);
    const answers = await search.search(
      columnNamed(planned.convert(sliceBatch(table, 0, QUERIES)).batch, 'vector'),
      TOP,
    );
    for (const query of range(QUERIES)) {
      const idAt = textReader(
        fieldsNamed(answers[query].schema, ['id'])[0],
        columnNamed(answers[query], 'id'),
      );
      const nearestOf = (rows: Iterable<number>): number[] =>
        Array.from(rows, (row) => distance(metric, vectors[query], vectors[row]))
          .sort((a, b) => a - b)
          .slice(0, TOP);
      const found = new Set(range(answers[query].numRows).map((row) => Number(idAt(row))));
      assert.deepEqual(nearestOf(found), nearestOf(range(ROWS)), 'its search misses the exact neighbours');
    }
  });
}

export const SEARCH_CHECKS: readonly Check[] = [
  {
    name: "keepsSpec: the source's metric and index come back",
    applies: ({ source, keepsSpec }) => source !== undefined && keepsSpec,
    async run(harness, { searchable }) {
      const at = await harness.subject.location();
      // The last is not the default, which a store could give back without having kept it.
      const metric = searchable?.metrics.dense?.at(-1) ?? 'IP';
      await sync(
        harness.jobInto(at, tableFor('dense', { metric, indexes: [{ family: 'hnsw', params: { m: 12 } }] })),
      );
      const spec = await specAt(harness, at);
      assert.equal(spec?.metric, metric);
      const hasGraph = searchable?.indexTypes.some(({ name }) => /HNSW/i.test(name)) ?? true;
      assert.equal(
        hasGraph ? spec.indexes?.[0]?.params?.m : spec.indexes?.length,
        hasGraph ? 12 : 1,
        'the index is lost',
      );
    },
  },
  {
    name: "searchable: each metric follows the source's, comes back, and finds the exact neighbours",
    applies: ({ searchable }) => searchable !== undefined,
    run: (harness, capabilities) =>
      inParallel(metricCases(capabilities, true), async ([sort, metric]) => {
        const at = await harness.subject.location();
        await sync(harness.jobInto(at, tableFor(sort, exactSpec(sort, metric))));
        await assertFindsNeighbours(harness, at, sort, metric);
        if (capabilities.source) {
          assert.equal((await specAt(harness, at))?.metric, metric, 'the source gives another metric');
        }
      }),
  },
  {
    name: 'searchable: a metric that it lacks is refused before any write',
    applies: ({ searchable }) => searchable !== undefined,
    async run(harness, capabilities) {
      const at = await harness.subject.location();
      for (const [, [sort, metric]] of metricCases(capabilities, false)) {
        await harness.assertRefused(
          harness.jobInto(at, tableFor(sort, exactSpec(sort, metric))),
          at,
          RegExp(metric),
        );
      }
      const job = harness.jobInto(withOptions(at, { metric: 'HAMMING' }), tableFor('dense'));
      await harness.assertRefused(job, at, /HAMMING/);
    },
  },
  {
    name: 'searchable: each index type can be planned, and one for other columns is refused before any write',
    applies: ({ searchable }) => searchable !== undefined,
    async run(harness, { searchable }) {
      const at = await harness.subject.location();
      for (const { name, on } of searchable?.indexTypes ?? []) {
        const job = harness.jobInto(withOptions(at, { indexes: { vector: name } }), tableFor('dense'));
        if (on.includes('dense')) {
          assert.ok(
            (await plan(job)).actions.join().includes(name),
            `the plan does not name the ${name} index`,
          );
        } else {
          await harness.assertRefused(job, at, RegExp(name, 'i'));
        }
      }
    },
  },
];
