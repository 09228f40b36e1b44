// The job's table, or the one that is built to replace it: creates it, and opens its writers and readers.
import type { RecordBatch, StoreCollection, StoredRows } from 'vecferry/connector';
import { readTable } from '../catalog.js';
import { blameJob, unlessMissing } from '../errors.js';
import { quoteName, quoteTable, type TableName } from '../sql.js';
import { lackingColumns } from './existing.js';
import { countTable } from './identity.js';
import { LookUp } from './look-up.js';
import { readStored } from './stored.js';
import { type PlannedJob, rowWriter } from './writer.js';

export function targetTable(name: TableName, job: PlannedJob): StoreCollection {
  const { target, existing, pool, bindings, key, definition = `LIKE ${quoteTable(target)}` } = job;
  const isStaged = name.table !== target.table;
  // It is to be replaced by a table of another definition, to which the job's columns are bound.
  const isOutgrown = !isStaged && existing !== undefined && job.definition !== undefined;

  async function create(): Promise<boolean> {
    if (existing && !isStaged) {
      return false;
    }
    if (!job.hasDatabase) {
      const sql = `CREATE DATABASE IF NOT EXISTS ${quoteName(name.database)} CHARACTER SET utf8mb4`;
      await pool.retry((session) => session.run(sql));
      pool.context.info(`created the database ${name.database}`);
    }
    const hint = 'choose other types with target.types, or create the table yourself';
    await pool
      .retry((session, inDoubt) =>
        session.run(`CREATE TABLE ${inDoubt ? 'IF NOT EXISTS ' : ''}${quoteTable(name)} ${definition}`),
      )
      .catch(blameJob(`cannot create ${target.table}`, hint));
    if (!isStaged) {
      pool.context.info(`created the table ${name.table}`);
    }
    return true;
  }

  /** Reads the whole table in one statement, and so from one snapshot. */
  async function* scan(): AsyncGenerator<StoredRows> {
    const session = await pool.context.retry(() => pool.take());
    try {
      const table = await readTable(session, name);
      if (table) {
        const lacking = isOutgrown ? lackingColumns(table, bindings) : [];
        yield* readStored(session, bindings, quoteTable(table), lacking);
      }
    } finally {
      session.close();
    }
  }

  async function* fetch(keys: RecordBatch): AsyncGenerator<StoredRows> {
    const lookUp = new LookUp(name, key ?? [], keys, pool.server);
    for (const filter of lookUp.filters) {
      const found = pool.retry((session) => lookUp.fetch(session, bindings, filter));
      yield* (await found.catch(unlessMissing)) ?? [];
    }
  }

  return {
    create,
    scan,
    fetch: key && !isOutgrown ? fetch : undefined,
    openRows: (isNew) => rowWriter(name, job, isNew),
    count: (insists) => pool.retry((session) => countTable(session, name, insists)),
  };
}
