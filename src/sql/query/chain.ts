// A query while it is built: a chain of named SELECTs (CTEs), each of which reads the one before.
import type { Field } from '../../core/arrow.js';
import { isNested } from '../../formats/values/from-text.js';
import type { Carrier } from './carriers.js';
import { type Dialect, isBytes, type Typed } from './dialects.js';
import { sqlNames } from './rows.js';
import { type Column, type Table, typedIn } from './table.js';

/** A column of the next CTE, and the SQL that gives it. */
export type Member = readonly [sql: string, carrier: Carrier];

export class Chain {
  /** The name of the last CTE, or of the table while there is none. */
  from: string;
  /** By their fields' names. One that no later step needs may be absent. */
  columns: ReadonlyMap<string, Column>;
  fields: readonly Field[];
  /** The hidden columns that tell the rows' order. */
  order: readonly Field[];
  /** The engine may no longer give the rows in that order by itself. */
  isShuffled: boolean;
  /** Sets of columns in which no two rows are equal. */
  unique: readonly (readonly string[])[] = [];
  readonly #ctes: string[] = [];

  constructor(
    table: Table,
    readonly dialect: Dialect,
  ) {
    this.from = table.view;
    this.columns = table.columns;
    this.order = table.rows.order;
    this.fields = table.rows.schema.fields;
    this.isShuffled = !dialect.keepsOrder;
  }

  typed(name: string, prefix = ''): Typed {
    return typedIn(this, name, this.dialect, prefix);
  }

  /** All columns as they are, by their fields' names. */
  members(prefix = ''): Map<string, Member> {
    return new Map([...this.columns].map(([name, column]) => [name, [this.typed(name, prefix).sql, column]]));
  }

  /**
   * What to sort by so that only rows which are alike can tie: single values first, which both engines sort the same
   * way, and then the order that the rows came in. Where they have none, bytes and nested values take its place.
   */
  tieBreakers(except: readonly string[]): string[] {
    const all = this.fields.filter(({ name }) => !except.includes(name) && this.columns.has(name));
    const isPlain = ({ name }: Field): boolean =>
      !isBytes(this.typed(name)) && !isNested(this.typed(name).held);
    const last = this.order.length > 0 ? this.order : all.filter((field) => !isPlain(field));
    return [...all.filter(isPlain), ...last]
      .map(({ name }) => this.typed(name))
      .map(({ sql, held }) => (isNested(held) ? this.dialect.nestedText(sql) : sql));
  }

  /** Adds a CTE with those `members` that `fields` or the order name. `rest` is the SQL after its select list. */
  add(
    step: string,
    fields: readonly Field[],
    members: ReadonlyMap<string, Member>,
    rest: string,
    prefix = '',
  ): void {
    const names = sqlNames([...fields, ...this.order]);
    const columns = [...names].flatMap(([field, name]) => {
      const [sql, carrier] = members.get(field) ?? [];
      return sql && carrier ? { field, sql, column: { ...carrier, name } } : [];
    });
    const isSame = ({ sql, column }: (typeof columns)[number]): boolean =>
      sql === prefix + this.dialect.name(column.name);
    const made = columns.filter((one) => !isSame(one) || !this.columns.has(one.field));
    const hasStar = columns.length - made.length === this.columns.size && !rest.startsWith('FROM (');
    const list = (hasStar ? made : columns).map((one) =>
      isSame(one) ? one.sql : `${one.sql} AS ${this.dialect.name(one.column.name)}`,
    );
    this.from = `${step}_${this.#ctes.length + 1}`;
    const select = [...(hasStar ? [`${prefix}*`] : []), ...list].join(', ') || '0 AS vecferry_place';
    this.#ctes.push(`${this.from} AS (\n  SELECT ${select}\n  ${rest}\n)`);
    this.columns = new Map(columns.map(({ field, column }) => [field, column]));
    this.fields = fields;
  }

  /** The whole query, with this last SELECT. */
  text(select: string): string {
    return this.#ctes.length > 0 ? `WITH ${this.#ctes.join(', ')}\n${select}` : select;
  }
}
