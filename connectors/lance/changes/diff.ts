// Finds the rows that were removed and added between two versions. A row that changed is among both.
import { ROW_ADDRESS, RowSet } from '../row-set.js';
import { findRows, openScanner, type Scanner } from '../scan.js';
import { rangeSplits, type RowRange } from '../splits.js';
import type { PinnedTable } from '../table.js';
import { pickColumns, type TableColumns } from '../types.js';
import { findDifferent } from './cells.js';
import { type Fragment, type FragmentIndex, joinRanges } from './fragments.js';

/** Lance reads a whole query ahead, and this many addresses take 8 MB. */
const ADDRESS_QUERY_ROWS = 1 << 20;

export interface DiffSide {
  readonly table: PinnedTable;
  readonly index: FragmentIndex;
  /** The rows that pass `where`. Absent without one. */
  readonly matches: RowSet | undefined;
}

/** Some rows of one version. Whole fragments are kept as ranges, which Lance reads faster. */
export interface Selection {
  readonly ranges: readonly RowRange[];
  readonly rows: RowSet;
}

export interface DiffSettings {
  readonly columns: TableColumns;
  /** The bytes a row of each column, as the newer version's scanner measured them. */
  readonly widths: () => Promise<Scanner['widths']>;
  readonly signal: AbortSignal;
}

/** A fragment that both versions have, and whose rows can be told apart by their offsets. */
interface Pair {
  readonly before: Fragment;
  readonly after: Fragment;
  /** The columns whose files differ. */
  readonly rewritten: readonly string[];
}

export function countOf({ ranges, rows }: Selection): number {
  return ranges.reduce((sum, range) => sum + range.rows, rows.size);
}

/** Comparing reads a column twice, so it pays only for columns that are under half of a row. A blob's size is unknown. */
async function isWorthComparing(names: readonly string[], settings: DiffSettings): Promise<boolean> {
  const { columns, widths } = settings;
  if (names.some((name) => columns.blobs.has(name))) {
    return false;
  }
  const balance = [...(await widths())].map(([name, width]) => (names.includes(name) ? -width : width));
  return columns.blobs.size > 0 || balance.reduce((sum, width) => sum + width) > 0;
}

async function pairFragments(
  old: FragmentIndex,
  now: FragmentIndex,
  settings: DiffSettings,
): Promise<Map<number, Pair>> {
  const names = settings.columns.schema.fields.map((field) => field.name);
  const pairs = new Map<number, Pair>();
  for (const [id, after] of now.fragments) {
    const before = old.fragments.get(id);
    if (before?.storedRows !== after.storedRows) {
      continue;
    }
    const rewritten = names.filter((_, index) => before.places[index] !== after.places[index]);
    if (rewritten.length === 0 || (await isWorthComparing(rewritten, settings))) {
      pairs.set(id, { before, after, rewritten });
    }
  }
  return pairs;
}

/** The side's rows, at least in the fragments that were touched. */
async function rowsOf(side: DiffSide, touched: ReadonlySet<number>, signal: AbortSignal): Promise<RowSet> {
  if (side.matches) {
    return side.matches;
  }
  const ranges = [...side.index.fragments].filter(([id]) => touched.has(id)).map(([, { range }]) => range);
  const found = new RowSet();
  for (const range of joinRanges(ranges)) {
    for (const piece of rangeSplits(range, ADDRESS_QUERY_ROWS)) {
      await findRows(side.table, piece, signal, found);
    }
  }
  const counted = ranges.reduce((sum, range) => sum + range.rows, 0);
  if (found.size !== counted || found.fragments().some((id) => !touched.has(id))) {
    throw new Error(`the rows of version ${side.table.version} are not where its manifest puts them`);
  }
  return found;
}

/** The rows that `side` has and the other has not, and all in its fragments that have no pair. */
function onlyIn(side: DiffSide, own: RowSet, other: RowSet, pairs: ReadonlyMap<number, Pair>): Selection {
  const rows = new RowSet();
  for (const id of own.fragments()) {
    for (const offset of own.offsets(id, pairs.has(id) ? other : undefined)) {
      rows.add(id, offset);
    }
  }
  const whole = side.matches ? [] : [...side.index.fragments].filter(([id]) => !pairs.has(id));
  return { ranges: joinRanges(whole.map(([, { range }]) => range)), rows };
}

/** Calls back for each live row of a pair whose cells differ. */
async function compareRewritten(
  sides: readonly DiffSide[],
  pairs: ReadonlyMap<number, Pair>,
  { columns, signal }: DiffSettings,
  onDifferent: (fragment: number, offset: number) => void,
): Promise<void> {
  const scanners = new Map<string, Scanner[]>();
  for (const [id, { before, after, rewritten }] of pairs) {
    if (rewritten.length === 0) {
      continue;
    }
    const wanted = pickColumns(columns, rewritten, ROW_ADDRESS);
    const label = JSON.stringify(rewritten);
    const both =
      scanners.get(label) ?? (await Promise.all(sides.map(({ table }) => openScanner(table, wanted))));
    scanners.set(label, both);
    const [old, now] = [before, after].map(({ range }, side) =>
      both[side].readAll(rangeSplits(range, both[side].splitRows)),
    );
    await findDifferent(old, now, (offset) => onDifferent(id, offset), signal);
  }
}

export async function diffVersions(
  old: DiffSide,
  now: DiffSide,
  settings: DiffSettings,
): Promise<{ removed: Selection; added: Selection }> {
  const pairs = await pairFragments(old.index, now.index, settings);
  const isTouched = ({ before, after, rewritten }: Pair): boolean =>
    before.deletions !== after.deletions || rewritten.length > 0;
  const touched = new Set([...pairs].filter(([, pair]) => isTouched(pair)).map(([id]) => id));
  const [had, has] = await Promise.all([old, now].map((side) => rowsOf(side, touched, settings.signal)));
  const removed = onlyIn(old, had, has, pairs);
  const added = onlyIn(now, has, had, pairs);
  await compareRewritten([old, now], pairs, settings, (fragment, offset) => {
    if (had.has(fragment, offset) && has.has(fragment, offset)) {
      removed.rows.add(fragment, offset);
      added.rows.add(fragment, offset);
    }
  });
  return { removed, added };
}
