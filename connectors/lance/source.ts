import type { FileAddress, RecordBatch, RowAccess, RunContext, Source } from 'vecferry/connector';
import {
  columnsOf,
  columnsSchema,
  failed,
  gatherRows,
  invalid,
  makeBatch,
  namesOf,
  selectColumns,
  typeOf,
  VecferryError,
} from 'vecferry/connector';
import type { OpenVersion } from './changes/feed.js';
import { failRead, lanceReason } from './errors.js';
import { TableFolder } from './folder.js';
import { hasWriteAheadLog } from './format/features.js';
import { isLegacy, manifestDigest } from './format/manifest.js';
import type { SourceOptions } from './options.js';
import { idsOf, ROW_ID, type RowSet } from './row-set.js';
import { findRows, scannerOf } from './scan.js';
import { defaultMetric } from './search/capabilities.js';
import { readSearch } from './search/stored.js';
import type { LanceSplit } from './splits.js';
import { missingTable, openTable, type PinnedTable } from './table.js';
import { asPlain, blobsAmong, keyOf, readSchema } from './types.js';

/** Checkpoints count in splits, so this must change whenever a version is cut in another way. */
const SPLITS_FORMAT = 1;

/** Functions whose value changes. A false match, as inside quoted text, costs only speed. */
const CHANGING_CALL = /\b(now|today|rand|random|uuid)\b[`"]?\s*(\(|\/\*|--)/i;
const CHANGING_WORD = /\b(current_(date|time|timestamp)|localtime(stamp)?)\b/i;

/** Whether a filter picks the same rows of one version whenever it runs. */
function isRepeatable(where: string | undefined): boolean {
  return where === undefined || !(CHANGING_CALL.test(where) || CHANGING_WORD.test(where));
}

async function countMatches(table: PinnedTable, where: string): Promise<number> {
  try {
    return await table.native.countRows(where);
  } catch (error) {
    const reason = lanceReason(error);
    if (error instanceof VecferryError || /\(IO\)|not found/i.test(reason)) {
      throw error;
    }
    throw invalid(
      `source.where is not a filter that Lance can run: ${reason}`,
      "write text in 'single quotes' and odd column names in `backticks`",
    );
  }
}

/** Rows by their ids, which Lance finds without a scan. */
function rowAccess({ table, schema, matches }: OpenVersion): RowAccess {
  return {
    async *list(columns) {
      const scanner = await scannerOf(table, columns, ROW_ID);
      const wanted = columnsSchema(schema, columns);
      for await (const batch of scanner.readAll(await matches())) {
        yield { batch: selectColumns(batch, wanted), badRows: new Map(), ids: idsOf(batch) };
      }
    },
    async take(ids, columns) {
      const scanner = await scannerOf(table, columns, ROW_ID);
      const found = new Map<bigint, [RecordBatch, row: number]>();
      for await (const given of scanner.read({ rowIds: ids.map(String) })) {
        const batch = asPlain(given);
        idsOf(batch).forEach((id, row) => found.set(id, [batch, row]));
      }
      if (found.size !== ids.length) {
        throw failed(`${table.folder.display} gave ${found.size} rows for ${ids.length} ids`);
      }
      const places = ids.map((id) => found.get(id) as [RecordBatch, number]);
      const wanted = columnsSchema(schema, columns);
      const picked = wanted.fields.map((field, index) =>
        gatherRows(typeOf(field), ids.length, (row) => [columnsOf(places[row][0])[index], places[row][1]]),
      );
      return { batch: makeBatch(wanted, ids.length, picked), badRows: new Map() };
    },
  };
}

async function sourceIn(
  folder: TableFolder,
  options: SourceOptions,
  context: RunContext,
): Promise<Source<LanceSplit>> {
  if (!(await folder.isTable())) {
    throw await missingTable(folder);
  }
  const { where } = options;
  const table = await openTable(folder, options.version);
  const { version, branch, manifest } = table;
  const rowCount = where === undefined ? table.rowCount : await countMatches(table, where);
  const own = await folder.store.place(folder.path);
  const search = await readSearch(table);
  const schema = readSchema(search.schema, options.columns, folder.display);
  const names = namesOf(schema);
  for (const field of search.unread.filter(({ name }) => names.includes(name))) {
    const text = `vecferry cannot read an index of "${field.name}" in ${folder.display}`;
    if (defaultMetric(field)) {
      context.warn(`${text}, so it does not know that index's metric; name it with target.metric`);
    } else {
      context.info(`${text}, so no target gets it`);
    }
  }
  // An offset under a filter would run the filter from the start for every split. It runs once instead, and only when
  // rows are read, so that a run which finds nothing changed does not pay for it.
  let matched: Promise<RowSet> | undefined;
  const matches = async (): Promise<RowSet | undefined> => {
    try {
      return where === undefined ? undefined : await (matched ??= findRows(table, where, context.signal));
    } catch (error) {
      context.signal.throwIfAborted();
      return failRead(folder.display)(error);
    }
  };
  const blobs = blobsAmong(table.schema, names);
  const refersOut = async (): Promise<boolean> =>
    blobs.length > 0 && folder.retry(async () => (await import('./blobs.js')).hasExternalBlobs(table, blobs));
  const isFixed = isRepeatable(where) && !hasWriteAheadLog(manifest) && !(await refersOut());
  const digest = manifestDigest(manifest);
  const hasFeed = isFixed && branch === undefined && !isLegacy(manifest);
  const position = hasFeed ? ({ format: 1, version, manifest: digest } as const) : undefined;
  const open: OpenVersion = { table, schema, where, rowCount, matches, older: [] };
  return {
    schema,
    key: keyOf(table.schema),
    snapshot: `version ${version}${branch === undefined ? '' : ` of branch ${branch}`}`,
    snapshotId: isFixed ? `${SPLITS_FORMAT}:${version}:${digest}` : undefined,
    position,
    rowCount: isRepeatable(where) ? rowCount : undefined,
    rows: isLegacy(manifest) ? undefined : rowAccess(open),
    includes: (place) => place === own || place.startsWith(`${own}/`),
    async *splits() {
      yield* (await scannerOf(table, names)).splits(await matches());
    },
    async *read(split) {
      yield* (await scannerOf(table, names)).read(split);
    },
    changes: async (since, key) =>
      position && (await import('./changes/feed.js')).changesBetween(open, since, position, key, context),
    close(): Promise<void> {
      [...open.older, table].forEach(({ native }) => native.close());
      return folder.close();
    },
  };
}

export async function openSource(
  address: FileAddress,
  options: SourceOptions,
  context: RunContext,
): Promise<Source<LanceSplit>> {
  const folder = await TableFolder.open(address, options.s3, context);
  try {
    return await sourceIn(folder, options, context);
  } catch (error) {
    await folder.close();
    return failRead(folder.display)(error);
  }
}
