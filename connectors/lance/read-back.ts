// Reads the table's rows back in the shape of converted batches, all or by their keys.
import type {
  CheckedBatch,
  Data,
  Fact,
  Field,
  RecordBatch,
  StoredRows,
  VectorSearch,
} from 'vecferry/connector';
import {
  batchCaster,
  compareFacts,
  concatBatches,
  fieldsNamed,
  floatFormatOf,
  floatReader,
  indexesWhere,
  itemsOf,
  listItemOf,
  namesOf,
  plainBatch,
  plainField,
  plainSchema,
  range,
  Schema,
  takeChecked,
  typeName,
} from 'vecferry/connector';
import { FRAGMENT, fragmentsOf } from './format/manifest.js';
import { addressesOf, ROW_ADDRESS, RowSet } from './row-set.js';
import { scannerOf } from './scan.js';
import { type LanceIndex, quoteColumn, sortOf } from './search/capabilities.js';
import { type PinnedTable, readWhole } from './table.js';
import { readSchema } from './types.js';
import { identityOf } from './write/commits.js';
import { keyReader, textHash } from './write/key-filter.js';

/** For each fragment, the hash of each row's key. A deleted row has 0. */
type KeyHashes = ReadonlyMap<number, Int32Array>;

const FILTER_BITS = 20;

/** The job's columns that the table has. Only in mode `replace` can it lack one, or have it in another type. */
function storedNames({ schema }: PinnedTable, supplied: Schema): string[] {
  const shared = namesOf(supplied).filter((name) => namesOf(schema).includes(name));
  return shared.length > 0 ? shared : namesOf(schema).slice(0, 1);
}

export function schemaDifferences(head: PinnedTable, supplied: Schema): string[] {
  const { fields } = readSchema(head.schema, storedNames(head, supplied), head.folder.display);
  const factOf = (field: Field): Fact => [`column "${field.name}"`, typeName(plainField(field))];
  return compareFacts(supplied.fields.map(factOf), fields.map(factOf));
}

/** Reads some rows, or all, in the types of `supplied`. That may hold `_rowaddr` too. */
export async function* readStored(
  head: PinnedTable,
  supplied: Schema,
  signal: AbortSignal,
  rows?: RowSet,
): AsyncGenerator<CheckedBatch> {
  const scanner = await scannerOf(
    head,
    storedNames(head, supplied),
    ...fieldsNamed(supplied, [ROW_ADDRESS.name]),
  );
  const cast = batchCaster(scanner.schema.fields, supplied);
  for await (const batch of scanner.readAll(rows)) {
    signal.throwIfAborted();
    yield cast(batch);
  }
}

function hashOf(key: string): number {
  return textHash(key) | 1;
}

async function readHashes(head: PinnedTable, key: Schema, signal: AbortSignal): Promise<KeyHashes> {
  const fragments = [...fragmentsOf(head.manifest)];
  const hashes = new Map(fragments.map(([id, one]) => [id, new Int32Array(one.number(FRAGMENT.rows))]));
  for await (const { batch } of readStored(head, new Schema([...key.fields, ROW_ADDRESS]), signal)) {
    const readKey = keyReader(key.fields, batch);
    const addresses = addressesOf(batch);
    for (let row = 0; row < batch.numRows; row++) {
      (hashes.get(addresses.fragment(row)) as Int32Array)[addresses.offset(row)] = hashOf(readKey(row));
    }
  }
  return hashes;
}

/** The rows with these keys, and a few others whose keys have the same hash. */
function candidates(hashes: KeyHashes, keys: ReadonlySet<string>): RowSet {
  const wanted = new Set([...keys].map(hashOf));
  // Far quicker to ask than the set, and most rows get no further.
  const filter = new Uint8Array(2 ** FILTER_BITS);
  wanted.forEach((hash) => (filter[hash >>> (32 - FILTER_BITS)] = 1));
  const rows = new RowSet();
  for (const [fragment, held] of hashes) {
    for (let offset = 0; offset < held.length; offset++) {
      if (filter[held[offset] >>> (32 - FILTER_BITS)] === 1 && wanted.has(held[offset])) {
        rows.add(fragment, offset);
      }
    }
  }
  return rows;
}

/**
 * Gives a function that finds rows by their keys. The table's keys are read once for each version, and four bytes a row
 * are kept of them, so that a run which asks for every batch does not read them again each time.
 */
export function keyFinder(
  supplied: Schema,
  signal: AbortSignal,
): (head: PinnedTable, keys: RecordBatch) => AsyncGenerator<StoredRows> {
  let known: { readonly identity: string; readonly hashes: KeyHashes } | undefined;
  return async function* (head, keys) {
    const { fields } = keys.schema;
    const identity = identityOf(head.manifest);
    if (known?.identity !== identity) {
      known = { identity, hashes: await readHashes(head, keys.schema, signal) };
    }
    const wanted = new Set(range(keys.numRows).map(keyReader(fields, keys)));
    const rows = candidates(known.hashes, wanted);
    for await (const checked of rows.size > 0 ? readStored(head, supplied, signal, rows) : []) {
      const readKey = keyReader(fields, checked.batch);
      const found = indexesWhere(checked.batch.numRows, (row) => wanted.has(readKey(row)));
      yield takeChecked(checked, found);
    }
  };
}

/** For `verify --recall`: each float vector column, searched as by a query that names no metric, so by its index's or by L2. */
export function searchesOf(
  table: PinnedTable,
  supplied: Schema,
  key: readonly string[],
  indexes: readonly LanceIndex[],
): VectorSearch[] {
  const keys = plainSchema(readSchema(table.schema, key, table.folder.display));
  const vectors = supplied.fields.filter((field) => sortOf(field) === 'dense');
  return vectors.map((field) => {
    const column = field.name;
    const format = floatFormatOf(listItemOf(field) ?? field) ?? 'float32';
    const nearest = async (query: Data, limit: number): Promise<RecordBatch> => {
      const read = floatReader(format, itemsOf(query));
      const search = table.native.vectorSearch(new Float32Array(query.stride).map((_, index) => read(index)));
      search.column(quoteColumn(column));
      search.limit(limit);
      const found = await readWhole(table, search, key, limit);
      const batches = found.map((batch) => plainBatch(batch.select([...key]), keys));
      return concatBatches(keys, batches);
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
