// Opens a connection whose behaviour does not depend on how the server is set up, and learns what the server is.
import { hash, randomBytes } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import { createSecureContext } from 'node:tls';
import type { SslOptions } from 'mysql2';
import { invalid, messageOf } from 'vecferry/connector';
import type { MysqlAddress } from './address.js';
import { Connection } from './connection.js';
import { unlessRefused } from './errors.js';
import type { ConnectionOptions } from './options.js';
import type { TableName } from './sql.js';
import type { Activity } from './watchdog.js';

/** The longest time-out that every platform takes: 24 days. */
const FOREVER = 2_147_483;

/** A wait for a table's lock is then reported and tried again. The server's own limit is a day or a year. */
export const LOCK_WAIT_SECONDS = 30;
const PROBE_TIMEOUT_MS = 10_000;
const WAITS_FOR_CLIENT = /^Sleep|(Sending to|Receiving from) client|(Writing to|Reading from) net/;

/** Session variables, each set if the server has it. The limits would end a long read, or one that waits for a target. */
const SETTINGS: Readonly<Record<string, string | number>> = {
  time_zone: "'+00:00'",
  net_write_timeout: FOREVER,
  wait_timeout: FOREVER,
  lock_wait_timeout: LOCK_WAIT_SECONDS,
  max_execution_time: 0,
  max_statement_time: 0,
  idle_transaction_timeout: 0,
  idle_readonly_transaction_timeout: 0,
  sql_select_limit: '18446744073709551615',
  sql_big_selects: 1,
  sql_safe_updates: 0,
  sql_auto_is_null: 0,
  sql_notes: 1,
  autocommit: 1,
  completion_type: 0,
};

const IDENTITY = ['server_uuid', 'server_uid', 'hostname', 'port', 'datadir'];
const FACTS = ['version', 'sql_mode', 'max_allowed_packet', 'lower_case_table_names'];

const WRITING_MODE = 'STRICT_ALL_TABLES,NO_AUTO_VALUE_ON_ZERO,NO_ENGINE_SUBSTITUTION';

/** The user's `where` keeps the server's dialect, less the modes that change values or refuse stored dates. */
function readingMode(serverMode: string): string {
  const harmful = /^(PAD_CHAR_TO_FULL_LENGTH|EMPTY_STRING_IS_NULL|NO_ZERO_\w+|TRADITIONAL|)$/;
  return [...serverMode.split(',').filter((mode) => !harmful.test(mode)), 'ALLOW_INVALID_DATES'].join();
}

export interface Server {
  readonly isMariaDb: boolean;
  /** 8.0.17 is 80017. */
  readonly version: number;
  readonly maxPacket: number;
  readonly identity: string;
  /** The same text for a table under every name of its host. */
  placeOf(name: TableName): string;
}

function isNamed(names: readonly string[]): string {
  return `Variable_name IN (${names.map((name) => `'${name}'`).join()})`;
}

/** The variables among `names` that the server has, in lower case, with their values as it shows them. */
export async function showGlobal(
  connection: Connection,
  what: 'STATUS' | 'VARIABLES',
  names: readonly string[],
): Promise<Map<string, string>> {
  const rows = await connection.rows(`SHOW GLOBAL ${what} WHERE ${isNamed(names)}`);
  return new Map(rows.map(([name, value]) => [name?.toLowerCase() ?? '', value ?? '']));
}

/** A short text that stands for a long one, in stored names and positions. */
export function digest(text: string): string {
  return hash('sha256', text).slice(0, 16);
}

export function describeServer(variables: ReadonlyMap<string, string>): Server {
  const version = variables.get('version') ?? '';
  const [major = 0, minor = 0, patch = 0] = version.split(/\D/, 3).map(Number);
  const identity = digest(JSON.stringify(IDENTITY.map((name) => variables.get(name))));
  const ignoresCase = (variables.get('lower_case_table_names') ?? '0') !== '0';
  return {
    identity,
    isMariaDb: /mariadb/i.test(version),
    version: major * 10_000 + minor * 100 + patch,
    maxPacket: Number(variables.get('max_allowed_packet') ?? 2 ** 22),
    placeOf({ database, table }: TableName): string {
      const path = JSON.stringify([database, table]);
      return `mysql:${identity}:${ignoresCase ? path.toLowerCase() : path}`;
    },
  };
}

async function sslOptions(tls: NonNullable<ConnectionOptions['tls']>): Promise<SslOptions> {
  if (tls.verify_name === false && !tls.ca) {
    throw invalid('tls.verify_name: false needs tls.ca', "give the server's ca.pem");
  }
  try {
    const read = async (path: string | undefined): Promise<string | undefined> =>
      path && readFile(path, 'utf8');
    const files = { ca: await read(tls.ca), cert: await read(tls.cert), key: await read(tls.key) };
    createSecureContext(files);
    return { ...files, rejectUnauthorized: true, verifyIdentity: tls.verify_name ?? true };
  } catch (error) {
    throw invalid(`cannot use the files in tls: ${messageOf(error)}`, 'ca, cert and key are PEM files');
  }
}

/** The locks of sessions whose link was lost, each with its account. The server may not know, and keep them for hours. */
const abandoned = new Map<string, string>();

export class Session extends Connection {
  server = describeServer(new Map());
  /**
   * Another session finds this one by a lock that it holds. A connection's number would not do: after a restart, or
   * behind a proxy, it may be somebody else's.
   */
  readonly #lock = `vecferry_${randomBytes(16).toString('hex')}`;
  readonly #account = JSON.stringify([
    this.options.user ?? this.address.user,
    this.address.host,
    this.address.port,
  ]);
  #holdsLock = false;
  #isSetUp = false;

  static async open(
    address: MysqlAddress,
    options: ConnectionOptions,
    purpose: 'read' | 'write',
    signal: AbortSignal,
  ): Promise<Session> {
    const session = new Session(address, options, options.tls && (await sslOptions(options.tls)), signal);
    await session.logIn();
    try {
      await session.#setUp(purpose);
      return session;
    } catch (error) {
      session.close();
      throw error;
    }
  }

  /** Opens another session of the same account, at the same address. */
  another(purpose: 'read' | 'write', signal = this.signal, timeout = this.options.timeout): Promise<Session> {
    return Session.open(this.address, { ...this.options, timeout }, purpose, signal);
  }

  protected override async activity(): Promise<Activity> {
    // Nothing that sets up a session takes long.
    return this.#isSetUp ? this.#probe().catch(() => 'unknown') : 'waiting';
  }

  protected override abandon(): void {
    if (this.#holdsLock) {
      abandoned.set(this.#lock, this.#account);
    }
  }

  async #setUp(purpose: 'read' | 'write'): Promise<void> {
    const wanted = isNamed([...Object.keys(SETTINGS), ...IDENTITY, ...FACTS]);
    await this.run('SET NAMES utf8mb4, sql_select_limit = 1000');
    const variables = new Map((await this.rows(`SHOW VARIABLES WHERE ${wanted}`)) as [string, string][]);
    const settings = Object.entries(SETTINGS).filter(([name]) => variables.has(name));
    const mode = purpose === 'write' ? WRITING_MODE : readingMode(variables.get('sql_mode') ?? '');
    await this.run(`SET SESSION sql_mode = '${mode}', ${settings.map((pair) => pair.join(' = ')).join()}`);
    this.#holdsLock = (await this.value(`SELECT GET_LOCK('${this.#lock}', 0)`).catch(unlessRefused)) === '1';
    for (const [lock] of [...abandoned].filter(([, account]) => account === this.#account)) {
      const holder = await this.value(`SELECT IS_USED_LOCK('${lock}')`);
      if (holder !== undefined) {
        await this.run(`KILL ${Number(holder)}`).catch(unlessRefused);
      }
      abandoned.delete(lock);
    }
    this.server = describeServer(variables);
    this.#isSetUp = true;
  }

  /** Every account may see its own sessions. */
  async #probe(): Promise<Activity> {
    const other = await this.another('read', this.signal, PROBE_TIMEOUT_MS);
    try {
      if (!this.#holdsLock || other.server.identity !== this.server.identity) {
        return 'unknown';
      }
      const holder = await other.value(`SELECT IS_USED_LOCK('${this.#lock}')`);
      if (holder === undefined) {
        return 'waiting';
      }
      const sql = `SELECT COMMAND, STATE FROM information_schema.PROCESSLIST WHERE ID = ${Number(holder)}`;
      const doing = (await other.rows(sql)).at(0);
      return doing ? (WAITS_FOR_CLIENT.test(doing.join()) ? 'waiting' : 'working') : 'unknown';
    } finally {
      other.close();
    }
  }
}
