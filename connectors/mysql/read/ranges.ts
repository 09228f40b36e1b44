// Cuts a table into ranges of its key. The server does all the comparing, so its collations decide the order.
import { failed } from 'vecferry/connector';
import { type Column, identifyingKey, type Table } from '../catalog.js';
import { INTEGER_BITS } from '../column-type.js';
import { quoteName, quoteNames, quoteTable, whereAll } from '../sql.js';
import type { Scanner } from './scan.js';

const SPLIT_BYTES = 64_000_000;
const MAX_SPLIT_ROWS = 250_000;

/** The key's values as text: in hex if they are strings, which keeps them exact in any character set. */
type Bound = readonly string[];

/** The rows whose key is above `after` and not above `upTo`. Null leaves that end open. */
export type KeyRange = { readonly after: Bound | null; readonly upTo: Bound | null };

export const WHOLE: KeyRange = { after: null, upTo: null };

export function keyKindOf({ type: { base } }: Column): 'number' | 'quoted' | 'hex' | undefined {
  if (INTEGER_BITS[base] || base === 'decimal') {
    return 'number';
  }
  // ENUM, BIT and others sort in one way and compare in another.
  if (/^((var)?(char|binary)|.*text|.*blob)$/.test(base)) {
    return 'hex';
  }
  return /^(date|datetime|timestamp|uuid)$/.test(base) ? 'quoted' : undefined;
}

/** Spells one value of a `Bound` as SQL. */
export function keyLiteral(column: Column, text: string): string {
  if (!/^[\da-f.: -]*$/i.test(text) || text.includes('--')) {
    throw failed(`"${text}" is not a bound of the key ${column.name}`);
  }
  const kind = keyKindOf(column);
  if (kind === 'hex') {
    return column.charset ? `_${column.charset} X'${text}' COLLATE ${column.collation}` : `X'${text}'`;
  }
  return kind === 'quoted' ? `'${text}'` : text;
}

export class KeyRanges {
  /** The leading columns of the key, as far as an index scan can be bounded by them. */
  readonly #columns: Column[] = [];
  readonly #found: KeyRange[] = [];
  #extremes: bigint[] | undefined;
  /** Whether the order leaves no ties. */
  readonly isTotal: boolean;

  constructor(
    private readonly table: Table,
    private readonly where: string | undefined,
    private readonly rowsEach = Math.min(MAX_SPLIT_ROWS, Math.ceil(SPLIT_BYTES / (table.rowBytes || 1000))),
  ) {
    const parts = identifyingKey(table)?.parts ?? [];
    for (const { column, isPrefix, isAscending } of parts) {
      if (!keyKindOf(column) || isPrefix || !isAscending) {
        break;
      }
      this.#columns.push(column);
    }
    this.isTotal = parts.length > 0 && parts.length === this.#columns.length;
  }

  /** What follows the column list in the SELECT of a range. */
  clauses({ after, upTo }: KeyRange): string {
    const bounds = [after && this.#compare(after, '>', '>'), upTo && this.#compare(upTo, '<', '<=')];
    const order = quoteNames(this.#columns.map(({ name }) => name));
    const filter = whereAll(this.where, ...bounds.filter((bound) => bound !== null));
    return `FROM ${quoteTable(this.table)}${filter}${order && ` ORDER BY ${order}`}`;
  }

  async *list(scanner: Scanner, rowCount: number | undefined): AsyncGenerator<KeyRange> {
    const count = Math.ceil((rowCount ?? this.table.rowEstimate) / this.rowsEach);
    if (this.#columns.length === 0 || !this.table.isTransactional || count <= 1) {
      yield WHOLE;
      return;
    }
    const isInteger = this.#columns.length === 1 && INTEGER_BITS[this.#columns[0].type.base];
    let after: Bound | null = null;
    for (let index = 0; index === 0 || after; index++) {
      const range: KeyRange = (this.#found[index] ??= isInteger
        ? { after, upTo: index + 1 < count ? await this.#between(scanner, index + 1, count) : null }
        : await this.#next(scanner, after));
      yield range;
      after = range.upTo;
    }
  }

  /** Integers are cut at even steps, which takes no scan. Gaps only make the ranges uneven. */
  async #between(scanner: Scanner, part: number, parts: number): Promise<Bound> {
    const name = quoteName(this.#columns[0].name);
    const sql = `SELECT MIN(${name}), MAX(${name}) FROM ${quoteTable(this.table)}`;
    this.#extremes ??= (await scanner.borrow((connection) => connection.rows(sql)))[0].map((text) =>
      BigInt(text ?? 0),
    );
    const [least, most] = this.#extremes;
    return [String(least + ((most - least) * BigInt(part)) / BigInt(parts))];
  }

  /** An end is looked up just before its range is read, so the server then finds those pages in memory. */
  async #next(scanner: Scanner, after: Bound | null): Promise<KeyRange> {
    const values = this.#columns.map(
      (column) => `${keyKindOf(column) === 'hex' ? 'HEX' : ''}(${quoteName(column.name)})`,
    );
    const sql = `SELECT ${values.join()} ${this.clauses({ after, upTo: null })} LIMIT ${this.rowsEach - 1}, 1`;
    const upTo = (await scanner.borrow((connection) => connection.rows(sql))).at(0) as Bound | undefined;
    if (upTo && JSON.stringify(upTo) === JSON.stringify(after)) {
      throw failed(
        `the key of ${this.table.table} does not advance past ${upTo.join(', ')}`,
        'read it with source.query',
      );
    }
    return { after, upTo: upTo ?? null };
  }

  /** Spelled out, because MySQL uses no index for `(a, b) > (1, 2)`. */
  #compare(bound: Bound, strictly: string, last: string): string {
    return this.#columns.reduceRight((rest, column, place) => {
      const [name, value] = [quoteName(column.name), keyLiteral(column, bound[place])];
      return rest === ''
        ? `${name} ${last} ${value}`
        : `${name} ${strictly} ${value} OR ${name} = ${value} AND (${rest})`;
    }, '');
  }
}
