// A store in memory, defined as a third party would. `memory:FAULT/NAME` has one of the faults that this file names.
import {
  defineStore,
  castBetween,
  columnsOf,
  concatBatches,
  countedSource,
  group,
  invalid,
  plainField,
  planSearch,
  searchShape,
  selectColumns,
  sliceBatch,
  textReader,
  typeName,
  withColumnSpec,
  RenameStaging,
} from 'vecferry/connector';
import { Field, FixedSizeList, Float16, Schema } from 'vecferry/arrow';

/** By name: `{ id, schema, metric, rows }`, where each row is a batch under its id. */
const collections = new Map();
let made = 0;

const CAPABILITIES = {
  store: 'memory',
  label: 'Memory',
  metrics: { dense: ['COSINE', 'IP'] },
  indexTypes: [
    { name: 'HNSW', on: ['dense'], params: { m: { as: 'm' } } },
    { name: 'BITMAP', on: ['other'] },
  ],
  needsIndex: true,
  analyzers: [],
};

const cell = (row, name) => {
  const place = row.schema.fields.findIndex((field) => field.name === name);
  return textReader(row.schema.fields[place], columnsOf(row)[place])(0);
};
const rowsOf = (batch) => Array.from({ length: batch.numRows }, (_, row) => sliceBatch(batch, row, row + 1));
const dot = (one, other) => one.reduce((sum, value, at) => sum + value * other[at], 0);

function wholeOf(name) {
  const rows = [...(collections.get(name)?.rows.values() ?? [])];
  return rows.length > 0 ? [concatBatches(rows[0].schema, rows)] : [];
}

function searchOf({ metric, rows, schema }, fault) {
  const vector = schema.fields.find(({ name }) => name === 'vector');
  const search = async (queries, limit) =>
    Array.from({ length: queries.length }, (_, at) => {
      const query = JSON.parse(textReader(vector, queries)(at));
      const score = (values) =>
        dot(query, values) / (metric === 'IP' && fault !== 'always-cosine' ? 1 : Math.hypot(...values));
      const scored = [...rows.values()].map((row) => [score(JSON.parse(cell(row, 'vector'))), row]);
      const nearest = scored.sort(([one], [other]) => other - one).map(([, row]) => row);
      return selectColumns(concatBatches(schema, nearest.slice(0, limit)), schema.select(['id']));
    });
  return { column: 'vector', metric, search };
}

function rowWriter(rows, fault) {
  return {
    maxConcurrency: 1,
    async upsert(batch) {
      for (const row of rowsOf(batch)) {
        const id = cell(row, 'id');
        if (!(fault === 'keeps-payload' && rows.has(id) && row.schema.names.includes('$meta'))) {
          rows.set(fault === 'doubles' && rows.has(id) ? Symbol() : id, row);
        }
      }
    },
    delete: async (keys) => rowsOf(keys).forEach((row) => rows.delete(cell(row, 'id'))),
  };
}

function stagingFor(name, fault, context) {
  const renamer = {
    prefix: `${name}.`,
    list: async () => [...collections.keys()],
    idOf: async (one) => collections.get(one)?.id,
    rename: async (moves) =>
      moves.forEach(([from, to]) => collections.set(to, collections.get(from)).delete(from)),
    drop: async (one) => void collections.delete(one),
  };
  const staging = new RenameStaging(name, renamer, context, () => 'any');
  const publish = async (staged) => void collections.delete(staged);
  return fault === 'never-publishes' && collections.has(name) ? Object.assign(staging, { publish }) : staging;
}

function bind(declared, fault) {
  const stored = plainField(declared);
  const half = new Field(
    '',
    new FixedSizeList(stored.type.listSize ?? 0, new Field('item', new Float16(), true)),
    true,
  );
  const [there, back] = [castBetween(stored, half), castBetween(half, stored)];
  const rounds = fault === 'rounds' && typeName(stored).startsWith('bfloat16');
  const apply = (data) =>
    rounds
      ? back.apply(
          there.apply(data, () => {}),
          () => {},
        )
      : data;
  const tolerance = fault === 'tolerates-all' ? { reason: 'none', relative: 1 } : undefined;
  return {
    declared,
    stored,
    cast: { apply },
    shown: { field: stored.name, type: typeName(stored) },
    tolerance,
  };
}

function design({ name, fault }, options, context, { schema }) {
  const sortOf = (field) => (/^(b?float\d+|int8)\[/.test(typeName(field)) ? 'dense' : 'other');
  const search = planSearch({
    capabilities:
      fault === 'takes-any-metric'
        ? { ...CAPABILITIES, metrics: { dense: ['COSINE', 'IP', 'L2'] } }
        : CAPABILITIES,
    columns: schema.fields.map((column) => ({ column, field: column.name, sort: sortOf(column) })),
    options: fault === 'ignores-indexes' ? { ...options, indexes: undefined } : options,
  });
  const specOf = ({ name: column }) => ({
    ...search.spec.get(column),
    ...(fault === 'forgets-index' && { indexes: [] }),
  });
  const described = new Schema(schema.fields.map((field) => withColumnSpec(field, specOf(field))));
  const metric = search.indexes[0]?.metric;
  return {
    columns: schema.fields.map((field) => bind(field, fault)),
    exists: collections.has(name),
    hasRows: collections.get(name)?.rows.size > 0,
    isKeyed: true,
    actions: search.indexes.map(({ type }) => `build ${type}`),
    warnings: search.warnings,
    searchable: CAPABILITIES,
    staging: stagingFor(name, fault, context),
    collection: (one) => ({
      create: async () =>
        !collections.has(one) &&
        !!collections.set(one, { id: `${made++}`, schema: described, metric, rows: new Map() }),
      openRows: () => rowWriter(collections.get(one).rows, fault),
      count: async () => collections.get(one)?.rows.size ?? 0,
      scan: () => wholeOf(one).map((batch) => ({ batch })),
      searches: async () => [searchOf(collections.get(one), fault)],
    }),
  };
}

export default defineStore({
  name: 'memory',
  locate: (uri) => ({ display: uri, name: uri, fault: /:(.*)\//.exec(uri)[1] }),
  source: {
    options: group({}),
    async open({ name }) {
      if (!collections.has(name)) {
        throw invalid(`there is no ${name}`);
      }
      const [{ schema, rows }, batches] = [collections.get(name), wholeOf(name)];
      const splits = [{ rows: rows.size }];
      return countedSource({
        name,
        place: name,
        schema,
        rowCount: rows.size,
        splits: () => splits,
        read: () => batches,
        close: async () => {},
      });
    },
  },
  target: {
    options: group(searchShape),
    open: async (address, options, context) => ({
      label: 'Memory',
      name: address.name,
      place: address.name,
      canReplace: true,
      hasUniqueKeys: true,
      identify: async () => collections.get(address.name)?.id,
      design: async (input) => design(address, options, context, input),
      close: async () => {},
    }),
  },
});
