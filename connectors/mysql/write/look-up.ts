// Finds rows, and the rows that depend on them, by key.
import type { CheckedBatch, Dependents, RecordBatch, TextReader } from 'vecferry/connector';
import { range, rowJsonReader, selectColumns, storedSchema, takeChecked } from 'vecferry/connector';
import type { Connection } from '../connection.js';
import type { ForeignKey } from '../foreign-keys.js';
import type { Server } from '../session.js';
import { quoteNames, quoteTable, type TableName } from '../sql.js';
import type { Binding } from './binding.js';
import { type Statement, Statements } from './statements.js';
import { readStored } from './stored.js';

/** One batch of keys in one table. A collation may take 'A' for 'a', so keys are also compared here, byte for byte. */
export class LookUp {
  readonly #table: string;
  readonly #rowsByKey: ReadonlyMap<string, number>;
  /** Conditions that together pick the rows. */
  readonly filters: readonly Statement[];

  constructor(
    name: TableName,
    private readonly key: readonly Binding[],
    keys: RecordBatch,
    server: Server,
  ) {
    this.#table = quoteTable(name);
    const keyOf = this.#keyReader(keys);
    this.#rowsByKey = new Map(range(keys.numRows).map((row) => [keyOf(row), row]));
    this.filters = [
      ...new Statements(this.#table, keys, server).keyFilters(key, [...this.#rowsByKey.values()]),
    ];
  }

  /** The stored rows of one filter. `columns` include the key. */
  async fetch(
    connection: Connection,
    columns: readonly Binding[],
    filter: Statement,
  ): Promise<CheckedBatch[]> {
    const wanted = new Set<number | undefined>(filter.rows);
    const found: CheckedBatch[] = [];
    for await (const stored of readStored(connection, columns, `${this.#table} WHERE ${filter.sql}`)) {
      const asked = this.#askedRows(stored.batch);
      const exact = range(asked.length).filter((row) => wanted.has(asked[row]));
      found.push(takeChecked(stored, exact));
    }
    return found;
  }

  /** Locks the stored rows, and gives the batch's rows whose key is there. */
  async lockPresent(connection: Connection): Promise<Set<number>> {
    const present = new Set<number>();
    for (const { sql } of this.filters) {
      const asked = await this.#readKeys(connection, `${sql} FOR UPDATE`);
      asked.filter((row) => row !== undefined).forEach((row) => present.add(row));
    }
    return present;
  }

  /** A child in the same table is not counted if its own key is in the batch. */
  async countChildren(connection: Connection, foreignKeys: readonly ForeignKey[]): Promise<Dependents[]> {
    const counts = new Map<string, number>();
    for (const { child, columns, parentColumns } of foreignKeys) {
      const shown = `${child.database}.${child.table}`;
      for (const { sql } of this.filters) {
        const isChild = `(${quoteNames(columns)}) IN (SELECT ${quoteNames(parentColumns)} FROM ${this.#table} WHERE ${sql})`;
        const rows =
          quoteTable(child) === this.#table
            ? (await this.#readKeys(connection, isChild)).filter((row) => row === undefined).length
            : Number(await connection.value(`SELECT COUNT(*) FROM ${quoteTable(child)} WHERE ${isChild}`));
        counts.set(shown, (counts.get(shown) ?? 0) + rows);
      }
    }
    return [...counts].map(([table, rows]) => ({ table, rows })).filter(({ rows }) => rows > 0);
  }

  async #readKeys(connection: Connection, condition: string): Promise<(number | undefined)[]> {
    const asked = [];
    for await (const { batch } of readStored(connection, this.key, `${this.#table} WHERE ${condition}`)) {
      asked.push(this.#askedRows(batch));
    }
    return asked.flat();
  }

  /** For each stored row, the row of the batch that has its key. */
  #askedRows(stored: RecordBatch): (number | undefined)[] {
    const keyOf = this.#keyReader(stored);
    return range(stored.numRows).map((row) => this.#rowsByKey.get(keyOf(row)));
  }

  #keyReader(batch: RecordBatch): TextReader {
    return rowJsonReader(selectColumns(batch, storedSchema({ columns: this.key })));
  }
}
