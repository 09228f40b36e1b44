// Lists where a version stores each fragment's cells, so that two versions can be compared. Data files never change, so
// a cell that both take from one file has one value.
import { isComparable } from '../format/features.js';
import { baseFinder, DATA_FILE, DELETIONS, fieldsOf, FRAGMENT, MANIFEST } from '../format/manifest.js';
import type { Message } from '../format/message.js';
import type { RowRange } from '../splits.js';
import type { PinnedTable } from '../table.js';

/** The numbers after FRAGMENT's are for row lineage in columns, clustering, and metadata. None of them holds a cell. */
const KNOWN_FRAGMENT_FIELDS = new Set<number>([...Object.values(FRAGMENT), 12, 13, 14, 15, 16]);

export interface Fragment {
  /** Where its live rows lie among all the version's. */
  readonly range: RowRange;
  /** The rows in its files, deleted ones included. */
  readonly storedRows: number;
  readonly deletions: string;
  /** For each column that is read: where its cells are stored. */
  readonly places: readonly string[];
}

export interface FragmentIndex {
  readonly table: PinnedTable;
  /** By their ids, in the order of a scan. */
  readonly fragments: ReadonlyMap<number, Fragment>;
  /** The names and types of the columns that are read, at every depth. */
  readonly shape: string;
}

/** A field that no file holds is all nulls, or a struct or list whose leaves have the cells. */
function placesOf(fragment: Message, columns: number[][], baseOf: ReturnType<typeof baseFinder>): string[] {
  const places = new Map<number, unknown[]>();
  for (const file of fragment.messages(FRAGMENT.files)) {
    const base = baseOf(file);
    const [path, indices] = [file.text(DATA_FILE.path), file.numbers(DATA_FILE.columns)];
    file.numbers(DATA_FILE.fields).forEach((id, index) => {
      places.set(id, [...(places.get(id) ?? []), base, path, indices[index] ?? `field ${id}`]);
    });
  }
  return columns.map((ids) => JSON.stringify(ids.map((id) => places.get(id))));
}

/** Undefined for a manifest with a feature that might change rows in another way, or whose counts do not add up. */
export function indexFragments(table: PinnedTable, names: readonly string[]): FragmentIndex | undefined {
  const { manifest } = table;
  if (!isComparable(manifest)) {
    return undefined;
  }
  const all = fieldsOf(manifest);
  const columns = names.map((name) => all.filter(({ path }) => path[0] === name));
  const ids = columns.map((fields) => fields.map(({ id }) => id));
  const baseOf = baseFinder(manifest);
  const fragments = new Map<number, Fragment>();
  let offset = 0;
  for (const fragment of manifest.message.messages(MANIFEST.fragments)) {
    const id = fragment.number(FRAGMENT.id);
    if (fragments.has(id) || fragment.ids().some((field) => !KNOWN_FRAGMENT_FIELDS.has(field))) {
      return undefined;
    }
    const deletions = fragment.message(FRAGMENT.deletions);
    const storedRows = fragment.number(FRAGMENT.rows);
    const rows = storedRows - deletions.number(DELETIONS.rows);
    fragments.set(id, {
      range: { offset, rows },
      storedRows,
      deletions: deletions.encode().toString('base64'),
      places: placesOf(fragment, ids, baseOf),
    });
    offset += rows;
  }
  const shape = JSON.stringify(columns.flat().map(({ path, type }) => [path, type]));
  return offset === table.rowCount ? { table, fragments, shape } : undefined;
}

/** Where the live rows of some fragments lie. Neighbours become one range, which is one query. */
export function rangesOf({ fragments }: FragmentIndex, isWanted: (id: number) => boolean): RowRange[] {
  const joined: { offset: number; rows: number }[] = [];
  for (const [, { range }] of [...fragments].filter(([id]) => isWanted(id))) {
    const last = joined.at(-1);
    if (last && last.offset + last.rows === range.offset) {
      last.rows += range.rows;
    } else {
      joined.push({ ...range });
    }
  }
  return joined;
}
