// What SQL can tell about a server's binlog: whether it holds every change, where it ends, and what of it is visible.
import { setTimeout as sleep } from 'node:timers/promises';
import { TransientError } from 'vecferry/connector';
import type { Table } from '../../catalog.js';
import { unlessRefused } from '../../errors.js';
import { type Session, showGlobal } from '../../session.js';
import { PreconditionError } from '../feed.js';

export const GRANT_REPLICATION = 'GRANT REPLICATION SLAVE, REPLICATION CLIENT ON *.* to it';
const MAX_COMMIT_WAIT_MS = 60_000;
const XA_COMMIT_MS = 100;
const SHOWS_GENERATED_KEYS = 'show_gipk_in_create_table_and_information_schema';

/** A place between two events. */
export type BinlogOffset = { readonly file: string; readonly offset: number };

export function fileNumber(file: string): number {
  return Number(file.slice(file.lastIndexOf('.') + 1));
}

export function isBefore(one: BinlogOffset, other: BinlogOffset): boolean {
  return (fileNumber(one.file) - fileNumber(other.file) || one.offset - other.offset) < 0;
}

async function isReplica(session: Session): Promise<boolean> {
  const { server } = session;
  if (server.isMariaDb) {
    const status = await showGlobal(session, 'STATUS', ['Slaves_running', 'wsrep_cluster_size']);
    return [...status.values()].some((count) => Number(count) > 0);
  }
  const sql = `SHOW ${server.version >= 80022 ? 'REPLICA' : 'SLAVE'} STATUS`;
  return Boolean((await session.rows(sql).catch(unlessRefused))?.length);
}

export class ServerLog {
  private constructor(
    private readonly session: Session,
    private readonly variables: ReadonlyMap<string, string>,
  ) {}

  static async open(session: Session): Promise<ServerLog> {
    const variables = await showGlobal(session, 'VARIABLES', [
      'log_bin',
      'binlog_format',
      'binlog_order_commits',
      'binlog_storage_engine',
      'log_slave_updates',
      'log_replica_updates',
      'innodb_native_foreign_keys',
      SHOWS_GENERATED_KEYS,
    ]);
    if (variables.get('log_bin') !== 'ON') {
      throw new PreconditionError(
        'the server writes no binlog',
        'start it with --log-bin --binlog-format=ROW --server-id=1',
      );
    }
    if (variables.get('binlog_format') !== 'ROW') {
      throw new PreconditionError(
        `the server's binlog_format is ${variables.get('binlog_format')}`,
        'set it to ROW',
      );
    }
    if (variables.get('binlog_storage_engine')) {
      throw new PreconditionError(
        'the server keeps its binlog in InnoDB, where it cannot be entered by file and offset',
        'start it without --binlog-storage-engine, or use source.cursor',
      );
    }
    const relays = variables.get('log_replica_updates') ?? variables.get('log_slave_updates');
    if (relays === 'OFF' && (await isReplica(session))) {
      throw new PreconditionError(
        'the server is a replica that does not log what it receives',
        'start it with --log-slave-updates, or read from its primary',
      );
    }
    return new ServerLog(session, variables);
  }

  /** From MySQL 9.6 on, the rows that a foreign key changes are logged like any others. */
  get hasCascades(): boolean {
    return this.variables.get('innodb_native_foreign_keys') === 'OFF';
  }

  async checkTable({ database, table, uniqueKeys }: Table): Promise<void> {
    // A generated primary key is the first column in the log, and the others would be taken for their neighbours.
    if (this.variables.get(SHOWS_GENERATED_KEYS) === 'OFF' && uniqueKeys.at(0)?.name !== 'PRIMARY') {
      throw new PreconditionError(
        `${table} may have a primary key that the server hides`,
        `set ${SHOWS_GENERATED_KEYS} to ON`,
      );
    }
    const [, , only, ignored] = await this.#status();
    if ((only && !only.split(',').includes(database)) || ignored.split(',').includes(database)) {
      throw new PreconditionError(
        `the server keeps the database ${database} out of its binlog`,
        'change its binlog-do-db or binlog-ignore-db',
      );
    }
  }

  /** The end of the log, which is always between two transactions. Those just before it may not be visible yet. */
  async end(): Promise<BinlogOffset> {
    const [file, offset] = await this.#status();
    return { file, offset: Number(offset) };
  }

  /**
   * A transaction is logged first and committed after, with a disk's or a replica's delay in between. This waits
   * until a new snapshot would hold all that precedes `place`. Call it outside a transaction.
   */
  async untilVisible(place: BinlogOffset, signal: AbortSignal): Promise<void> {
    const deadline = Date.now() + MAX_COMMIT_WAIT_MS;
    for (let pause = 1; ; pause = Math.min(2 * pause, 100)) {
      const status = await showGlobal(this.session, 'STATUS', [
        'Binlog_snapshot_file',
        'Binlog_snapshot_position',
        'Ongoing_anonymous_transaction_count',
        'Com_xa_commit',
      ]);
      if (await this.#isVisible(place, status)) {
        // XA COMMIT reaches InnoDB just after the server counts it as done, and nothing shows that moment.
        return Number(status.get('com_xa_commit')) > 0
          ? sleep(XA_COMMIT_MS, undefined, { signal })
          : undefined;
      }
      if (Date.now() > deadline) {
        throw new TransientError(
          `a transaction in MySQL's binlog before ${place.file}:${place.offset} has not committed in a minute`,
          false,
          'check whether the server waits for a semi-synchronous replica',
        );
      }
      await sleep(pause, undefined, { signal });
    }
  }

  async #isVisible(place: BinlogOffset, status: ReadonlyMap<string, string>): Promise<boolean> {
    if (this.session.server.isMariaDb) {
      const file = status.get('binlog_snapshot_file') ?? '';
      return !isBefore({ file, offset: Number(status.get('binlog_snapshot_position')) }, place);
    }
    if ((await this.#committing(status)) === 0) {
      return true;
    }
    if (this.variables.get('binlog_order_commits') !== 'ON') {
      return false;
    }
    // A busy server is never without a commit under way. But those are the last ones logged, so it is enough
    // that as many follow the place. They are counted in this order, since more may be logged meanwhile.
    const later = await this.#transactionsAfter(place);
    const now = await showGlobal(this.session, 'STATUS', ['Ongoing_anonymous_transaction_count']);
    return (await this.#committing(now)) <= later;
  }

  /** From being logged until it has committed, a transaction owns a GTID, or counts as an anonymous one. */
  async #committing(status: ReadonlyMap<string, string>): Promise<number> {
    const [[owned]] = await this.session.rows('SELECT @@GLOBAL.gtid_owned');
    return Number(status.get('ongoing_anonymous_transaction_count')) + (owned?.match(/#/g)?.length ?? 0);
  }

  /** A lower bound on the transactions after a place. The server leaves a file only when all in it has committed. */
  async #transactionsAfter({ file, offset }: BinlogOffset): Promise<number> {
    if ((await this.end()).file !== file) {
      return Infinity;
    }
    const sql = `SHOW BINLOG EVENTS IN '${file.replaceAll("'", "''")}' FROM ${offset} LIMIT 5000`;
    const events = await this.session.rows(sql).catch(unlessRefused);
    return events?.filter(([, , type]) => /^(Anonymous_)?Gtid/.test(type ?? '')).length ?? 0;
  }

  async #status(): Promise<string[]> {
    const { server } = this.session;
    const sql = `SHOW ${!server.isMariaDb && server.version >= 80200 ? 'BINARY LOG' : 'MASTER'} STATUS`;
    const row = (await this.session.rows(sql).catch(unlessRefused))?.at(0);
    if (!row) {
      throw new PreconditionError("the account may not see the binlog's position", GRANT_REPLICATION);
    }
    return row.map((text) => text ?? '');
  }
}
