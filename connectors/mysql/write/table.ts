// The job's table, or the one that is built to replace it: creates it, and opens its writers and readers.
import type { RecordBatch, RowWriter, StoreCollection, StoredRows } from 'vecferry/connector';
import { readTable } from '../catalog.js';
import { blameJob, unlessMissing } from '../errors.js';
import { quoteName, quoteTable, type TableName } from '../sql.js';
import type { Binding } from './binding.js';
import { lackingColumns } from './existing.js';
import { countTable } from './identity.js';
import { LookUp } from './look-up.js';
import { readStored } from './stored.js';
import { MysqlWriter, type PlannedJob } from './writer.js';

export class TargetTable implements StoreCollection {
  readonly fetch: StoreCollection['fetch'];
  readonly #isStaged: boolean;
  /** It is to be replaced by a table of another definition, to which the job's columns are bound. */
  readonly #isOutgrown: boolean;

  constructor(
    private readonly name: TableName,
    private readonly job: PlannedJob,
  ) {
    const { key, target, existing, definition } = job;
    this.#isStaged = name.table !== target.table;
    this.#isOutgrown = !this.#isStaged && existing !== undefined && definition !== undefined;
    this.fetch = key && !this.#isOutgrown ? (keys) => this.#fetch(key, keys) : undefined;
  }

  async create(): Promise<boolean> {
    const { name } = this;
    const { target, pool, existing, hasDatabase, definition = `LIKE ${quoteTable(target)}` } = this.job;
    if (existing && !this.#isStaged) {
      return false;
    }
    if (!hasDatabase) {
      const create = `CREATE DATABASE IF NOT EXISTS ${quoteName(name.database)} CHARACTER SET utf8mb4`;
      await pool.retry((connection) => connection.run(create));
      pool.context.info(`created the database ${name.database}`);
    }
    const hint = 'choose other types with target.types, or create the table yourself';
    await pool
      .retry((connection, inDoubt) =>
        connection.run(`CREATE TABLE ${inDoubt ? 'IF NOT EXISTS ' : ''}${quoteTable(name)} ${definition}`),
      )
      .catch(blameJob(`cannot create ${target.table}`, hint));
    if (!this.#isStaged) {
      pool.context.info(`created the table ${name.table}`);
    }
    return true;
  }

  openRows(isNew: boolean): RowWriter {
    return new MysqlWriter(this.name, this.job, isNew);
  }

  count(insists: boolean): Promise<number | undefined> {
    const { pool } = this.job;
    return pool.retry((connection) => countTable(connection, pool.server, this.name, insists));
  }

  /** Reads the whole table in one statement, and so from one snapshot. */
  async *scan(): AsyncGenerator<StoredRows> {
    const { pool, bindings } = this.job;
    const connection = await pool.context.retry(() => pool.take());
    try {
      const table = await readTable(connection, this.name);
      if (table) {
        const lacking = this.#isOutgrown ? lackingColumns(table, bindings) : [];
        yield* readStored(connection, bindings, quoteTable(table), lacking);
      }
    } finally {
      connection.close();
    }
  }

  async *#fetch(key: readonly Binding[], keys: RecordBatch): AsyncGenerator<StoredRows> {
    const { pool, bindings } = this.job;
    const lookUp = new LookUp(this.name, key, keys, pool.server);
    for (const filter of lookUp.filters) {
      const found = pool.retry((connection) => lookUp.fetch(connection, bindings, filter));
      yield* (await found.catch(unlessMissing)) ?? [];
    }
  }
}
