// Writes each batch in one transaction, so that no row is doubled and none is put in another's place.
import type { RecordBatch } from '../../../src/core/arrow.js';
import { range } from '../../../src/core/collections/range.js';
import type { Attempt } from '../../../src/core/contracts/context.js';
import type { Mode, Writer } from '../../../src/core/contracts/target.js';
import { failed, TransientError, VecferryError } from '../../../src/core/errors.js';
import { formatRows } from '../../../src/core/text/units.js';
import type { Connection } from '../connection.js';
import { StatementError } from '../errors.js';
import type { Server } from '../session.js';
import type { Binding } from './binding.js';
import type { Keying } from './existing.js';
import { LookUp } from './look-up.js';
import type { Pool } from './pool.js';
import { type Statement, Statements } from './statements.js';
import { packVectors } from './vectors.js';

const DUPLICATE_ENTRY = [1062, 1586];
/** Warnings that a value was cut, rounded or replaced. Strict mode lets some of them pass. */
const ALTERED = ['1264', '1265', '1292', '1300', '1366', '1406'];
const MAX_CONNECTIONS = 8;

export interface WriterSettings extends Keying {
  /** The quoted name of the table. In mode `replace`, that is the one being built. */
  readonly table: string;
  /** The name that the user knows it by. */
  readonly shownName: string;
  readonly bindings: readonly Binding[];
  readonly mode: Mode;
  /** This run created the table, so no key is there unless the run sent it. */
  readonly isNew: boolean;
  readonly isTransactional: boolean;
  readonly atLeastOnce: boolean;
  readonly server: Server;
}

function stopped(message: string, hint: string): VecferryError {
  return new VecferryError('stopped', message, { hint });
}

export class MysqlWriter implements Writer {
  readonly isLasting = true;
  readonly #written: readonly Binding[];
  #isNew: boolean;

  constructor(
    private readonly pool: Pool,
    private readonly settings: WriterSettings,
  ) {
    this.#isNew = settings.isNew;
    this.#written = settings.bindings.filter(({ column }) => !column.isGenerated);
  }

  /** Without a key, the order of arrival is the table's order. Locking look-ups would deadlock on their gaps. */
  get maxConcurrency(): number {
    const { key, canMerge } = this.settings;
    return key && canMerge ? MAX_CONNECTIONS : 1;
  }

  async write(converted: RecordBatch, { inDoubt }: Attempt): Promise<void> {
    const batch = packVectors(converted, this.settings.bindings);
    const { key, canMerge, mode, atLeastOnce } = this.settings;
    const isNew = this.#isNew;
    if (!key && inDoubt && !atLeastOnce) {
      throw failed(
        `MySQL may or may not have stored ${formatRows(batch.numRows)}, and with no key, sending them again could double them`,
        mode === 'replace'
          ? 'the table is as it was; run the same command again'
          : "run the same command again, which tells from the table's count",
      );
    }
    const statements = this.#statements(batch);
    const rows = range(batch.numRows);
    await this.#transact(async (connection) => {
      // In mode append the engine sends only keys that it found absent.
      if (!key || ((isNew || mode === 'append') && !inDoubt)) {
        return this.#run(connection, statements.inserts(this.#written, rows));
      }
      const others = this.#written.filter((binding) => !key.includes(binding));
      if (canMerge && mode !== 'append') {
        const merged = others.length > 0 ? others : key;
        return this.#run(connection, statements.inserts(this.#written, rows, merged));
      }
      const present = await this.#findPresent(connection, batch, key);
      if (mode !== 'append' && others.length > 0) {
        await this.#run(connection, statements.updates(others, key, [...present]));
      }
      const absent = rows.filter((row) => !present.has(row));
      return this.#run(connection, statements.inserts(this.#written, absent));
    });
  }

  async delete(converted: RecordBatch): Promise<void> {
    const { key = [], isExact, table } = this.settings;
    const keys = packVectors(converted, key);
    await this.#transact(async (connection) => {
      const rows = isExact ? range(keys.numRows) : [...(await this.#findPresent(connection, keys, key))];
      for (const filter of this.#statements(keys).keyFilters(key, rows)) {
        await connection.run(`DELETE FROM ${table} WHERE ${filter.sql}`);
      }
    });
  }

  /** From here on, a key that this run sent may come again. */
  finish(): Promise<void> {
    this.#isNew = false;
    return Promise.resolve();
  }

  #statements(batch: RecordBatch): Statements {
    return new Statements(this.settings.table, batch, this.settings.server);
  }

  #findPresent(connection: Connection, batch: RecordBatch, key: readonly Binding[]): Promise<Set<number>> {
    return new LookUp(this.settings.table, key, batch, this.settings.server).lockPresent(connection);
  }

  async #run(connection: Connection, statements: Iterable<Statement>): Promise<void> {
    for (const { sql, parameters } of statements) {
      const { warningStatus } = await connection.run(sql, parameters);
      const warnings = warningStatus > 0 ? await connection.rows('SHOW WARNINGS') : [];
      const altered = warnings.find(([, code]) => ALTERED.includes(code ?? ''));
      if (altered) {
        throw stopped(
          `MySQL would alter a value in ${this.settings.shownName}: ${altered[2]}`,
          "change that column's type",
        );
      }
    }
  }

  /** Only a lost COMMIT leaves the outcome unknown: the server rolls back whatever came before it. */
  async #transact(work: (connection: Connection) => Promise<void>): Promise<void> {
    let mayHaveApplied = false;
    try {
      await this.pool.use(async (connection) => {
        await connection.run('BEGIN');
        mayHaveApplied = !this.settings.isTransactional;
        await work(connection);
        mayHaveApplied = true;
        await connection.run('COMMIT');
      });
    } catch (error) {
      if (error instanceof TransientError) {
        throw new TransientError(error.message, mayHaveApplied, error.hint);
      }
      throw error instanceof StatementError ? this.#explain(error) : error;
    }
  }

  #explain(error: StatementError): VecferryError {
    const { shownName, isExact } = this.settings;
    const message = `${shownName} refused a change: ${error.reason}`;
    if (DUPLICATE_ENTRY.includes(error.errno)) {
      const collation = isExact
        ? ''
        : "; the key's collation ignores case, accents or spaces at the end, which a binary NO PAD one would not";
      return stopped(
        message,
        `no row was overwritten: remove the clash in the source or in the table${collation}`,
      );
    }
    return error.isAboutData || error.status === 'invalid'
      ? stopped(message, error.hint ?? 'mend the row in the source, or change the rule in MySQL')
      : error;
  }
}
