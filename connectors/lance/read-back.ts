// Reads the table's rows back in the shape of converted batches, and runs its searches for `verify --recall`.
import type { CheckedBatch, Data, RecordBatch, VectorSearch } from 'vecferry/connector';
import {
  batchCaster,
  concatBatches,
  floatFormatOf,
  floatReader,
  itemsOf,
  listItemOf,
  plainBatch,
  plainField,
  plainSchema,
  Schema,
  typeName,
} from 'vecferry/connector';
import type { Head } from './head.js';
import { ROW_ADDRESS, type RowSet } from './row-set.js';
import { openScanner } from './scan.js';
import { type LanceIndex, quoteColumn, sortOf } from './search/capabilities.js';
import { isLegacy } from './snapshot.js';
import { readWhole } from './table.js';
import { describeColumns, type TableColumns } from './types.js';

/** The job's columns that the table has. Only in mode `replace` can it lack one, or have it in another type. */
function storedColumns({ schema, table }: Head, supplied: Schema): TableColumns {
  const names = schema.fields.map((field) => field.name);
  const shared = supplied.fields.map((field) => field.name).filter((name) => names.includes(name));
  return describeColumns(schema, shared.length > 0 ? shared : names.slice(0, 1), table.folder.display);
}

export function schemaDifferences(head: Head, supplied: Schema): string[] {
  const { fields } = storedColumns(head, supplied).schema;
  return supplied.fields.flatMap((field) => {
    const stored = fields.find(({ name }) => name === field.name);
    const type = stored && typeName(plainField(stored));
    return type === typeName(field)
      ? []
      : `column "${field.name}" is ${type ?? 'missing'} in the table, and ${typeName(field)} in the job`;
  });
}

/** Gives a function that reads some rows, or all, in the types of `supplied`. That may hold `_rowaddr` too. */
export async function openStored(
  head: Head,
  supplied: Schema,
  signal: AbortSignal,
): Promise<(rows?: RowSet) => AsyncGenerator<CheckedBatch>> {
  const { schema, blobs } = storedColumns(head, supplied);
  const fields = [...schema.fields, ...supplied.fields.filter(({ name }) => name === ROW_ADDRESS.name)];
  const cast = batchCaster(fields, supplied);
  const columns = { schema: new Schema(fields), blobs };
  const scanner = await openScanner(head.table, columns, isLegacy(head.manifest));
  return async function* (rows) {
    for await (const batch of scanner.readAll(rows?.splits(scanner.splitRows))) {
      signal.throwIfAborted();
      yield cast(batch);
    }
  };
}

/** Each float vector column, by the metric of its index, or by L2 where it has none, as in a query that names no metric. */
export function searchesOf(
  { table, schema }: Head,
  supplied: Schema,
  key: readonly string[],
  indexes: readonly LanceIndex[],
): VectorSearch[] {
  const keys = plainSchema(describeColumns(schema, key, table.folder.display).schema);
  const vectors = supplied.fields.filter((field) => sortOf(field) === 'dense');
  return vectors.map((field) => {
    const column = field.name;
    const format = floatFormatOf(listItemOf(field) ?? field) ?? 'float32';
    const nearest = async (query: Data, limit: number): Promise<RecordBatch> => {
      const read = floatReader(format, itemsOf(query));
      const search = table.native.vectorSearch(new Float32Array(query.stride).map((_, index) => read(index)));
      search.column(quoteColumn(column));
      search.limit(limit);
      search.selectColumns([...key]);
      const found: RecordBatch[] = [];
      for (const batch of await readWhole(table, search, limit)) {
        found.push(plainBatch(batch.select([...key]), new Schema(keys.fields)));
      }
      return concatBatches(keys, found);
    };
    return {
      column,
      metric: indexes.find((index) => index.column === column)?.metric ?? 'L2',
      async search(queries, limit) {
        const results: RecordBatch[] = [];
        for (let row = 0; row < queries.length; row++) {
          results.push(await nearest(queries.slice(row, 1), limit));
        }
        return results;
      },
    };
  });
}
