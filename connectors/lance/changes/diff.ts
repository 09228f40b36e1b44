// Finds the rows that were removed and added between two versions. A row that changed is among both.
import { type RecordBatch, rowBytesReader } from 'vecferry/connector';
import { addressesOf, ROW_ADDRESS, RowSet } from '../row-set.js';
import { findRows, scannerOf } from '../scan.js';
import { countOf, type Rows } from '../splits.js';
import type { PinnedTable } from '../table.js';
import { blobsAmong } from '../types.js';
import { type Fragment, type FragmentIndex, rangesOf } from './fragments.js';

interface DiffSide extends FragmentIndex {
  /** The rows that pass `where`. Absent without one. */
  readonly matches: RowSet | undefined;
}

/** A fragment that both versions have, and whose rows can be told apart by their offsets. */
interface Pair {
  readonly before: Fragment;
  readonly after: Fragment;
  /** The columns whose files differ. */
  readonly rewritten: readonly string[];
}

/** Comparing reads a column twice, so it pays only for columns that are under half of a row. A blob's size is unknown. */
async function isWorthComparing(table: PinnedTable, rewritten: string[], all: string[]): Promise<boolean> {
  if (blobsAmong(table.schema, rewritten).length > 0) {
    return false;
  }
  const { widths } = await scannerOf(table, all);
  const balance = [...widths].map(([name, width]) => (rewritten.includes(name) ? -width : width));
  return blobsAmong(table.schema, all).length > 0 || balance.reduce((sum, width) => sum + width) > 0;
}

async function pairFragments(old: DiffSide, now: DiffSide, names: string[]): Promise<Map<number, Pair>> {
  const pairs = new Map<number, Pair>();
  for (const [id, after] of now.fragments) {
    const before = old.fragments.get(id);
    if (before?.storedRows !== after.storedRows) {
      continue;
    }
    const rewritten = names.filter((_, index) => before.places[index] !== after.places[index]);
    if (rewritten.length === 0 || (await isWorthComparing(now.table, rewritten, names))) {
      pairs.set(id, { before, after, rewritten });
    }
  }
  return pairs;
}

/** The side's rows in the fragments that were touched. */
async function rowsOf(side: DiffSide, touched: ReadonlySet<number>, signal: AbortSignal): Promise<RowSet> {
  const ranges = rangesOf(side, (id) => touched.has(id));
  const found = await findRows(side.table, ranges, signal);
  if (found.size !== countOf(ranges) || found.fragments().some((id) => !touched.has(id))) {
    throw new Error(`the rows of version ${side.table.version} are not where its manifest puts them`);
  }
  return found;
}

/** The rows that `side` has and the other has not, and all in its fragments that have no pair. */
function onlyIn(side: DiffSide, own: RowSet, other: RowSet, pairs: Map<number, Pair>): [RowSet, ...Rows[]] {
  const rows = new RowSet();
  for (const id of own.fragments()) {
    for (const offset of own.offsets(id, pairs.has(id) ? other : undefined)) {
      rows.add(id, offset);
    }
  }
  return [rows, ...rangesOf(side, (id) => !side.matches && !pairs.has(id))];
}

/** `before` and `after` give one fragment's live rows in order, as plain batches of one schema that ends in `_rowaddr`. */
async function findDifferent(
  before: AsyncGenerator<RecordBatch>,
  after: AsyncGenerator<RecordBatch>,
  onDifferent: (offset: number) => void,
  signal: AbortSignal,
): Promise<void> {
  try {
    let [old, now] = await Promise.all([before.next(), after.next()]);
    let [i, j] = [0, 0];
    while (!old.done && !now.done) {
      signal.throwIfAborted();
      const [a, b] = [old.value, now.value];
      const [inA, inB] = [addressesOf(a), addressesOf(b)];
      const [readA, readB] = [rowBytesReader(a), rowBytesReader(b)];
      while (i < a.numRows && j < b.numRows) {
        const lead = inA.offset(i) - inB.offset(j);
        // The readers share one buffer.
        if (lead === 0 && !Buffer.from(readA(i)).equals(readB(j))) {
          onDifferent(inA.offset(i));
        }
        i += lead <= 0 ? 1 : 0;
        j += lead >= 0 ? 1 : 0;
      }
      if (i === a.numRows) {
        old = await before.next();
        i = 0;
      }
      if (j === b.numRows) {
        now = await after.next();
        j = 0;
      }
    }
  } finally {
    await Promise.allSettled([before.return(undefined), after.return(undefined)]);
  }
}

export async function diffVersions(
  old: DiffSide,
  now: DiffSide,
  names: string[],
  signal: AbortSignal,
): Promise<{ removed: Rows[]; added: Rows[] }> {
  const pairs = await pairFragments(old, now, names);
  const isTouched = ({ before, after, rewritten }: Pair): boolean =>
    before.deletions !== after.deletions || rewritten.length > 0;
  const touched = new Set([...pairs].filter(([, pair]) => isTouched(pair)).map(([id]) => id));
  const sides = [old, now];
  const [had, has] = await Promise.all(
    sides.map(async (side) => side.matches ?? rowsOf(side, touched, signal)),
  );
  const removed = onlyIn(old, had, has, pairs);
  const added = onlyIn(now, has, had, pairs);
  for (const [id, { before, after, rewritten }] of [...pairs].filter(
    ([, pair]) => pair.rewritten.length > 0,
  )) {
    const [first, second] = await Promise.all(
      sides.map(({ table }) => scannerOf(table, rewritten, ROW_ADDRESS)),
    );
    const onDifferent = (offset: number): void => {
      if (had.has(id, offset) && has.has(id, offset)) {
        removed[0].add(id, offset);
        added[0].add(id, offset);
      }
    };
    await findDifferent(first.readAll(before.range), second.readAll(after.range), onDifferent, signal);
  }
  return { removed, added };
}
