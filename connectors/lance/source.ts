import { type FileAddress, invalid, type RunContext, type Source, VecferryError } from 'vecferry/connector';
import type { ChangeFeed } from './changes/feed.js';
import { lanceReason, readError } from './errors.js';
import { TableFolder } from './folder.js';
import { hasWriteAheadLog } from './format/features.js';
import type { SourceOptions } from './options.js';
import { rowAccess } from './row-access.js';
import { findRows, openScanner } from './scan.js';
import { defaultMetric } from './search/capabilities.js';
import { readSearch } from './search/stored.js';
import { isLegacy, isRepeatable, manifestDigest, positionOf } from './snapshot.js';
import { type LanceSplit, rangeSplits } from './splits.js';
import { missingTable, openTable, type PinnedTable } from './table.js';
import { describeColumns, storedSchema } from './types.js';

/** Checkpoints count in splits, so this must change whenever a version is cut in another way. */
const SPLITS_FORMAT = 1;

/** Makes a value at its first use, so that a run which finds nothing changed does not pay for it. */
function onDemand<Value>(make: () => Promise<Value>): () => Promise<Value> {
  let made: Promise<Value> | undefined;
  return () => (made ??= make());
}

async function countRows(table: PinnedTable, where: string | undefined): Promise<number> {
  try {
    return await table.native.countRows(where);
  } catch (error) {
    const reason = lanceReason(error);
    if (where === undefined || error instanceof VecferryError || /\(IO\)|not found/i.test(reason)) {
      throw error;
    }
    throw invalid(
      `source.where is not a filter that Lance can run: ${reason}`,
      "write text in 'single quotes' and odd column names in `backticks`",
    );
  }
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
  const [schema, rowCount, manifest, own] = await Promise.all([
    storedSchema(table),
    countRows(table, where),
    folder.readManifest(table.version, table.branch),
    folder.store.place(folder.path),
  ]);
  const search = await readSearch({ table, manifest, schema });
  const columns = describeColumns(search.schema, options.columns, folder.display);
  for (const field of search.unread.filter(({ name }) => options.columns?.includes(name) ?? true)) {
    const text = `vecferry cannot read an index of "${field.name}" in ${folder.display}`;
    if (defaultMetric(field)) {
      context.warn(`${text}, so it does not know that index's metric; name it with target.metric`);
    } else {
      context.info(`${text}, so no target gets it`);
    }
  }
  const scanner = onDemand(() => openScanner(table, columns, isLegacy(manifest)));
  // An offset under a filter would run the filter from the start for every split. It runs once instead.
  const matches = onDemand(async () => {
    try {
      return where === undefined ? undefined : await findRows(table, where, context.signal);
    } catch (error) {
      context.signal.throwIfAborted();
      throw readError(folder.display, error);
    }
  });
  const blobs = columns.blobs.size > 0 ? await import('./blobs.js') : undefined;
  const refersOut = async (): Promise<boolean | undefined> =>
    blobs && folder.retry(() => blobs.hasExternalBlobs(table, columns));
  const isFixed = isRepeatable(where) && !hasWriteAheadLog(manifest) && !(await refersOut());
  const hasFeed = isFixed && table.branch === undefined && !isLegacy(manifest);
  let feed: ChangeFeed | undefined;
  return {
    schema: columns.schema,
    key: columns.key,
    snapshot: `version ${table.version}${table.branch === undefined ? '' : ` of branch ${table.branch}`}`,
    snapshotId: isFixed ? `${SPLITS_FORMAT}:${table.version}:${manifestDigest(manifest)}` : undefined,
    position: hasFeed ? positionOf(table.version, manifest) : undefined,
    rowCount: isRepeatable(where) ? rowCount : undefined,
    rows: isLegacy(manifest) ? undefined : rowAccess(table, columns, matches),
    includes: (place) => place === own || place.startsWith(`${own}/`),
    async *splits() {
      const { splitRows } = await scanner();
      yield* (await matches())?.splits(splitRows) ?? rangeSplits({ offset: 0, rows: rowCount }, splitRows);
    },
    async *read(split) {
      yield* (await scanner()).read(split);
    },
    async changes(since, key) {
      if (hasFeed) {
        const { ChangeFeed } = await import('./changes/feed.js');
        feed ??= new ChangeFeed({ table, manifest, columns, where, rowCount, scanner, matches }, context);
      }
      return feed?.since(since, key);
    },
    close(): Promise<void> {
      feed?.close();
      table.native.close();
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
    throw readError(folder.display, error);
  }
}
