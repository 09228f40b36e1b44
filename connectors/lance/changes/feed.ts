// A table's change feed: the difference between the version that an earlier run read and the open one.
import type { Change, Changes, JsonValue, RecordBatch, RunContext, Schema } from 'vecferry/connector';
import { namesOf, z } from 'vecferry/connector';
import { lanceReason } from '../errors.js';
import { isLegacy, manifestDigest } from '../format/manifest.js';
import type { RowSet } from '../row-set.js';
import { findRows, type Scanner, scannerOf } from '../scan.js';
import { countOf, type Rows } from '../splits.js';
import { openTable, type PinnedTable } from '../table.js';
import { diffVersions } from './diff.js';
import { indexFragments } from './fragments.js';

const MAX_KEPT_KEY_BYTES = 16 << 20;

/** What a source has open. */
export interface OpenVersion {
  readonly table: PinnedTable;
  /** The columns that are read. */
  readonly schema: Schema;
  readonly where: string | undefined;
  /** The rows that pass `where`. */
  readonly rowCount: number;
  /** Those rows, or undefined without a `where`. */
  readonly matches: () => Promise<RowSet | undefined>;
  /** The older versions that its changes are read from. They are closed with it. */
  readonly older: PinnedTable[];
}

/** A version, as a run's state holds it. */
const POSITION = z.object({ format: z.literal(1), version: z.int(), manifest: z.string() });

type Position = z.output<typeof POSITION>;

/**
 * Reads the removed keys at once, while a missing file of the old version can still fall back to a scan. If they are
 * too many to keep, they are read again when they are asked for.
 */
async function readKeys(
  scanner: Scanner,
  rows: Rows[],
  signal: AbortSignal,
): Promise<Iterable<RecordBatch> | AsyncIterable<RecordBatch>> {
  const kept: RecordBatch[] = [];
  let bytes = 0;
  for await (const batch of scanner.readAll(rows)) {
    signal.throwIfAborted();
    bytes += batch.data.byteLength;
    if (bytes <= MAX_KEPT_KEY_BYTES) {
      kept.push(batch);
    }
  }
  return bytes <= MAX_KEPT_KEY_BYTES ? kept : scanner.readAll(rows);
}

/** Undefined where a scan is needed, or is quicker. */
async function readerOf(
  { table, schema, where, rowCount, matches, older }: OpenVersion,
  from: Position,
  key: readonly string[],
  signal: AbortSignal,
): Promise<Changes['read'] | undefined> {
  const names = namesOf(schema);
  if (key.length === 0 || key.some((name) => !names.includes(name))) {
    return undefined;
  }
  const oldManifest = await table.folder.findManifest(from.version);
  if (!oldManifest || manifestDigest(oldManifest) !== from.manifest) {
    throw new Error('that version was cleaned up, or the table was made again');
  }
  const oldTable = await openTable(table.folder, String(from.version));
  older.push(oldTable);
  const [before, after] = [oldTable, table].map((side) => indexFragments(side, names));
  if (!after || before?.shape !== after.shape || isLegacy(oldManifest)) {
    return undefined;
  }
  // The filter runs on both versions, so it may name any column, and a row that it left out is never removed.
  const [had, has] = await Promise.all([
    where === undefined ? undefined : findRows(oldTable, where, signal),
    matches(),
  ]);
  const old = { ...before, matches: had };
  const { removed, added } = await diffVersions(old, { ...after, matches: has }, names, signal);
  if (countOf(added) > rowCount / 2 || countOf(removed) > rowCount) {
    return undefined;
  }
  const keys = countOf(removed) > 0 ? await readKeys(await scannerOf(oldTable, key), removed, signal) : [];
  return async function* () {
    for await (const batch of keys) {
      yield { removed: batch };
    }
    for await (const rows of countOf(added) > 0 ? (await scannerOf(table, names)).readAll(added) : []) {
      yield { rows };
    }
  };
}

/** `position` is that of the open version. */
export async function changesBetween(
  open: OpenVersion,
  since: JsonValue,
  position: Position,
  key: readonly string[],
  { signal, info }: RunContext,
): Promise<Changes | undefined> {
  const from = POSITION.safeParse(since).data;
  try {
    const isSame = from?.manifest === position.manifest;
    const read = isSame ? (): Change[] => [] : from && (await readerOf(open, from, key, signal));
    return read && { position, hasUniqueKeys: false, isHistory: false, read };
  } catch (error) {
    // The scan needs no old version, and reports what is wrong with the new one.
    signal.throwIfAborted();
    info(
      `reading all of ${open.table.folder.display}, as it cannot be compared with version ${from?.version}: ${lanceReason(error)}`,
    );
    return undefined;
  }
}
