// A source and a searchable target in memory, as plug-ins that the command can load.
import { onTestFinished } from 'vitest';
import * as arrow from '../../src/core/arrow.js';
import { makeBatch } from '../../src/core/columnar/batch.js';
import { defineSource, defineStep, defineTarget } from '../../src/index.js';
import { withColumnSpec } from '../../src/store/spec/column-spec.js';
import { columnOf, item, valuesOf } from './columns.js';
import { fresh, inProcess, save } from './command.js';
import { randomVectors } from './tables.js';

const DISTANCES = {
  IP: (a, b) => -a.reduce((sum, value, at) => sum + value * b[at], 0),
  L2: (a, b) => a.reduce((sum, value, at) => sum + (value - b[at]) ** 2, 0),
  COSINE: (a, b) => DISTANCES.IP(a, b) / Math.sqrt(DISTANCES.IP(a, a) * DISTANCES.IP(b, b)),
};

function batchOf(schema, rows) {
  const columns = schema.fields.map(({ name, type }) =>
    columnOf(
      type,
      rows.map((row) => row[name]),
    ),
  );
  return makeBatch(schema, rows.length, columns);
}

function rowsOf(batch) {
  const columns = batch.schema.fields.map(({ name }, at) => [name, valuesOf(batch.data.children[at])]);
  return Array.from({ length: batch.numRows }, (_, row) =>
    Object.fromEntries(columns.map(([name, values]) => [name, values[row]])),
  );
}

/** Moves each value but zero by up to one unit in the last place, in another way each time. */
function nudge(vector: number[]) {
  const values = Float32Array.from(vector);
  const bits = new Int32Array(values.buffer);
  values.forEach((value, at) => (bits[at] += value === 0 ? 0 : Math.floor(3 * Math.random()) - 1));
  return [...values];
}

/** Rows whose vectors have lengths that differ widely, so that each metric finds other neighbours. */
export function vectorRows(count: number, dims: number, salt = 0) {
  return randomVectors(count, dims, salt).map((vector, at) => ({
    id: `k${at}`,
    title: `item ${at}`,
    vector: [...vector.map((value) => value * (1 + (at % 17)))],
  }));
}

function targetPlan(store, { schema, key, mode }) {
  const isIn = (batch) => {
    const ids = new Set(rowsOf(batch).map(({ id }) => id));
    return ({ id }) => ids.has(id);
  };
  const searchesOf = (holder) => async () => {
    const search = async (queries, limit) => {
      store.searched++;
      return valuesOf(queries).map((query) => {
        const distance = ({ vector }) => DISTANCES[store.metric](query, vector);
        const ranked = holder.rows.map((row) => [distance(row), row]).sort(([a], [b]) => a - b);
        const nearest = ranked.slice(0, limit).map(([, row]) => row);
        return batchOf(schema.select(['id']), nearest);
      });
    };
    return [{ column: 'vector', metric: store.metric, search }];
  };
  const writerOf = (holder) => ({
    async write(batch) {
      const isReplaced = key ? isIn(batch) : () => false;
      const rows = rowsOf(batch).map((row) => ({ ...row, vector: store.alter(row.vector) }));
      holder.rows = [...holder.rows.filter((row) => !isReplaced(row)), ...rows];
      store.onWrite?.();
    },
    async delete(keys) {
      const isGone = isIn(keys);
      holder.rows = holder.rows.filter((row) => !isGone(row));
    },
  });
  const stagedWriter = (draft) => ({
    ...writerOf((store.draft = draft)),
    isStaged: true,
    isRevisable: true,
    prepare: async () => 'draft',
    readStaged: () => [{ batch: batchOf(schema, draft.rows) }],
    searchStaged: store.searchesStaged ? searchesOf(draft) : undefined,
    finish: async () => void (store.rows = draft.rows),
  });
  return {
    exists: store.rows !== undefined,
    hasRows: store.rows?.length > 0,
    tolerances: store.tolerance && new Map([['vector', store.tolerance]]),
    differences: store.differences,
    openWriter: () =>
      mode === 'replace' ? stagedWriter({ rows: [] }) : ((store.rows ??= []), writerOf(store)),
    resumeWriter: async () => ({ maxConcurrency: 1, ...stagedWriter(store.draft) }),
    countRows: async () => store.rows?.length ?? 0,
    async *readBack() {
      yield { batch: batchOf(schema, store.rows ?? []) };
    },
    async *fetch(keys) {
      yield { batch: batchOf(schema, (store.rows ?? []).filter(isIn(keys))) };
    },
    searches: store.metric && searchesOf(store),
  };
}

/**
 * A job from `source.rows` to `store.rows`, which is undefined while the target is absent. With `nudges`, the store
 * alters each vector as Chroma does. The step `embedding` is costly, and counts its rows in `source.embedded`.
 */
export function vectorJob({
  rows = 40,
  dims = 24,
  nudges = false,
  spec = undefined,
  keys = {},
  ...settings
} = {}) {
  const { name } = fresh();
  const source = { rows: vectorRows(rows, dims), embedded: 0 };
  const store = {
    rows: undefined,
    searched: 0,
    searchesStaged: true,
    alter: nudges ? nudge : (vector) => vector,
    tolerance: nudges ? { relative: 2 ** -23, reason: 'it rounds the last bit' } : undefined,
    ...settings,
  };
  const vector = withColumnSpec(
    item(new arrow.FixedSizeList(dims, item(new arrow.Float32())), 'vector'),
    spec,
  );
  const schema = new arrow.Schema([item(new arrow.Utf8(), 'id'), item(new arrow.Utf8(), 'title'), vector]);
  const given = keys.steps ? schema.select(['id', 'title']) : schema;
  const embed = (batch, effort) => {
    source.embedded += effort === 'full' ? batch.numRows : 0;
    const vectorOf = (id) =>
      effort === 'full' ? source.rows.find((row) => row.id === id).vector : Array(dims).fill(0);
    return batchOf(
      schema,
      rowsOf(batch).map((row) => ({ ...row, vector: vectorOf(row.id) })),
    );
  };
  globalThis[name] = [
    defineSource({
      name: 'rows',
      open: () => ({
        schema: given,
        key: ['id'],
        async *read() {
          yield batchOf(given, source.rows);
        },
      }),
    }),
    defineTarget({
      name: 'store',
      open: () => ({
        modes: ['sync', 'upsert', 'append', 'replace'],
        plan: (input) => targetPlan(store, input),
      }),
    }),
    defineStep({
      name: 'embedding',
      open: () => ({ schema, costly: {}, effect: { makes: new Map([['vector', ['title']]]) }, apply: embed }),
    }),
  ];
  onTestFinished(() => void delete globalThis[name]);
  const plugin = save(`${name}.mjs`, `export default globalThis.${name};`);
  const job = {
    source: 'rows:all',
    target: `store:${name}`,
    plugins: [plugin],
    state: `${name}-state`,
    ...keys,
  };
  const file = save(`${name}.yaml`, JSON.stringify(job));
  const run = (command: string, ...flags: string[]) => inProcess(command, file, ...flags);
  return {
    source,
    store,
    plugin,
    file,
    run,
    json: async (...words: string[]) => (await run(...words, '--json')).json,
  };
}
