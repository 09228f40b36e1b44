// A table's change feed: the difference between the version that an earlier run read and the open one.
import type { Change, Changes, JsonValue, RecordBatch, RunContext } from 'vecferry/connector';
import { lanceReason } from '../errors.js';
import type { Manifest } from '../format/manifest.js';
import type { RowSet } from '../row-set.js';
import { findRows, openScanner, type Scanner } from '../scan.js';
import { asPosition, isLegacy, manifestDigest, type Position, positionOf } from '../snapshot.js';
import { type LanceSplit, rangeSplits } from '../splits.js';
import { openTable, type PinnedTable } from '../table.js';
import { pickColumns, type TableColumns } from '../types.js';
import { countOf, diffVersions, type Selection } from './diff.js';
import { indexFragments } from './fragments.js';

const MAX_KEPT_KEY_BYTES = 16 << 20;

/** What the source has open. */
export interface OpenVersion {
  readonly table: PinnedTable;
  readonly manifest: Manifest;
  readonly columns: TableColumns;
  readonly where: string | undefined;
  /** The rows that pass `where`. */
  readonly rowCount: number;
  readonly scanner: () => Promise<Scanner>;
  readonly matches: () => Promise<RowSet | undefined>;
}

type ReadChanges = Changes['read'];

function readSelection(scanner: Scanner, { ranges, rows }: Selection): AsyncGenerator<RecordBatch> {
  function* splits(): Generator<LanceSplit> {
    yield* rows.splits(scanner.splitRows);
    for (const range of ranges) {
      yield* rangeSplits(range, scanner.splitRows);
    }
  }
  return scanner.readAll(splits());
}

/**
 * Reads the removed keys at once, while a missing file of the old version can still fall back to a scan. If they are
 * too many to keep, they are read again when they are asked for.
 */
async function readKeys(
  scanner: Scanner,
  selection: Selection,
  signal: AbortSignal,
): Promise<Iterable<RecordBatch> | AsyncIterable<RecordBatch>> {
  const kept: RecordBatch[] = [];
  let bytes = 0;
  for await (const batch of readSelection(scanner, selection)) {
    signal.throwIfAborted();
    bytes += batch.data.byteLength;
    if (bytes <= MAX_KEPT_KEY_BYTES) {
      kept.push(batch);
    }
  }
  return bytes <= MAX_KEPT_KEY_BYTES ? kept : readSelection(scanner, selection);
}

export class ChangeFeed {
  readonly #opened: PinnedTable[] = [];

  constructor(
    private readonly now: OpenVersion,
    private readonly context: RunContext,
  ) {}

  async since(stored: JsonValue, key: readonly string[]): Promise<Changes | undefined> {
    const { table, manifest } = this.now;
    const from = asPosition(stored);
    const position = positionOf(table.version, manifest);
    try {
      const read =
        from?.manifest === position.manifest ? (): Change[] => [] : from && (await this.#diff(from, key));
      return read && { position, hasUniqueKeys: false, isHistory: false, read };
    } catch (error) {
      // The scan needs no old version, and reports what is wrong with the new one.
      this.context.signal.throwIfAborted();
      this.context.info(
        `reading all of ${table.folder.display}, as it cannot be compared with version ${from?.version}: ${lanceReason(error)}`,
      );
      return undefined;
    }
  }

  close(): void {
    this.#opened.splice(0).forEach(({ native }) => native.close());
  }

  async #diff(from: Position, key: readonly string[]): Promise<ReadChanges | undefined> {
    const { table, manifest, columns, where, rowCount, scanner, matches } = this.now;
    const { signal } = this.context;
    const names = columns.schema.fields.map((field) => field.name);
    if (key.length === 0 || key.some((name) => !names.includes(name))) {
      return undefined;
    }
    const oldManifest = await table.folder.findManifest(from.version);
    if (!oldManifest || manifestDigest(oldManifest) !== from.manifest) {
      throw new Error('that version was cleaned up, or the table was made again');
    }
    const oldTable = await openTable(table.folder, String(from.version));
    this.#opened.push(oldTable);
    const oldIndex = indexFragments(oldManifest, names, await oldTable.native.countRows());
    const index = indexFragments(manifest, names, await table.native.countRows());
    if (!index || oldIndex?.shape !== index.shape || isLegacy(oldManifest)) {
      return undefined;
    }
    // The filter runs on both versions, so it may name any column, and a row that it left out is never removed.
    const [had, has] = await Promise.all([
      where === undefined ? undefined : findRows(oldTable, where, signal),
      matches(),
    ]);
    const { removed, added } = await diffVersions(
      { table: oldTable, index: oldIndex, matches: had },
      { table, index, matches: has },
      { columns, widths: async () => (await scanner()).widths, signal },
    );
    if (countOf(added) > rowCount / 2 || countOf(removed) > rowCount) {
      return undefined;
    }
    const keyColumns = pickColumns(columns, key);
    const keys =
      countOf(removed) > 0 ? await readKeys(await openScanner(oldTable, keyColumns), removed, signal) : [];
    return async function* () {
      for await (const batch of keys) {
        yield { removed: batch };
      }
      if (countOf(added) === 0) {
        return;
      }
      for await (const rows of readSelection(await scanner(), added)) {
        yield { rows };
      }
    };
  }
}
