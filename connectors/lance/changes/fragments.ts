// Lists where a version stores each fragment's cells, so that two versions can be compared. Data files never change, so
// a cell that both take from one file has one value.
import { isComparable } from '../format/features.js';
import {
  BASE_PATH,
  DATA_FILE,
  DELETIONS,
  FIELD,
  FRAGMENT,
  type Manifest,
  MANIFEST,
} from '../format/manifest.js';
import type { Message } from '../format/message.js';
import type { RowRange } from '../splits.js';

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
  /** By their ids, in the order of a scan. */
  readonly fragments: ReadonlyMap<number, Fragment>;
  /** The names and types of the columns that are read, at every depth. */
  readonly shape: string;
}

/** Each top-level column's fields. Parents are listed before their children. */
function fieldsByColumn(manifest: Message): Map<string, Message[]> {
  const byName = new Map<string, Message[]>();
  const byId = new Map<number, Message[]>();
  for (const field of manifest.messages(MANIFEST.fields)) {
    const family = byId.get(field.number(FIELD.parent)) ?? [];
    if (family.push(field) === 1) {
      byName.set(field.text(FIELD.name), family);
    }
    byId.set(field.number(FIELD.id), family);
  }
  return byName;
}

/** A field that no file holds is all nulls, or a struct or list whose leaves have the cells. */
function placesOf(fragment: Message, columns: readonly number[][], bases: Map<number, string>): string[] {
  const places = new Map<number, unknown[]>();
  for (const file of fragment.messages(FRAGMENT.files)) {
    const base = file.has(DATA_FILE.base) && bases.get(file.number(DATA_FILE.base));
    const [path, indices] = [file.text(DATA_FILE.path), file.numbers(DATA_FILE.columns)];
    file.numbers(DATA_FILE.fields).forEach((id, index) => {
      places.set(id, [...(places.get(id) ?? []), base, path, indices[index] ?? `field ${id}`]);
    });
  }
  return columns.map((ids) => JSON.stringify(ids.map((id) => places.get(id))));
}

/** Undefined for a manifest with a feature that might change rows in another way, or whose counts do not add up. */
export function indexFragments(
  manifest: Manifest,
  names: readonly string[],
  rowCount: number,
): FragmentIndex | undefined {
  if (!isComparable(manifest)) {
    return undefined;
  }
  const { message } = manifest;
  const byName = fieldsByColumn(message);
  const columns = names.map((name) => byName.get(name) ?? []);
  const ids = columns.map((fields) => fields.map((field) => field.number(FIELD.id)));
  const paths = message.messages(MANIFEST.basePaths);
  const bases = new Map(paths.map((base) => [base.number(BASE_PATH.id), base.encode().toString('base64')]));
  const fragments = new Map<number, Fragment>();
  let offset = 0;
  for (const fragment of message.messages(MANIFEST.fragments)) {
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
      places: placesOf(fragment, ids, bases),
    });
    offset += rows;
  }
  const shape = columns.map((fields) =>
    fields.map((field) => [field.text(FIELD.name), field.text(FIELD.logicalType)]),
  );
  return offset === rowCount ? { fragments, shape: JSON.stringify(shape) } : undefined;
}

/** Neighbours become one range, which is one query. */
export function joinRanges(ranges: Iterable<RowRange>): RowRange[] {
  const joined: { offset: number; rows: number }[] = [];
  for (const { offset, rows } of ranges) {
    const last = joined.at(-1);
    if (last && last.offset + last.rows === offset) {
      last.rows += rows;
    } else {
      joined.push({ offset, rows });
    }
  }
  return joined;
}
