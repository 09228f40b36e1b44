// Opens a connection whose behaviour does not depend on how the server is set up, and learns what the server is.
import { hash } from 'node:crypto';
import type { MysqlAddress } from './address.js';
import { Connection, type Peer } from './connection.js';
import type { ConnectionOptions } from './options.js';
import { SessionLock } from './session-lock.js';
import type { TableName } from './sql.js';
import type { Activity } from './watchdog.js';

/** The longest time-out that every platform takes: 24 days. */
const FOREVER = 2_147_483;

/** A wait for a table's lock is then reported and tried again. The server's own limit is a day or a year. */
export const LOCK_WAIT_SECONDS = 30;
const PROBE_TIMEOUT_MS = 10_000;
const NO_TABLE = { database: '', table: '' };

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
  /** The same text for a table under every name of its host. */
  placeOf(name: TableName): string;
}

export interface Session {
  readonly connection: Connection;
  readonly server: Server;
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
    isMariaDb: /mariadb/i.test(version),
    version: major * 10_000 + minor * 100 + patch,
    maxPacket: Number(variables.get('max_allowed_packet') ?? 2 ** 22),
    placeOf({ database, table }: TableName): string {
      const path = JSON.stringify([database, table]);
      return `mysql:${identity}:${ignoresCase ? path.toLowerCase() : path}`;
    },
  };
}

export function isSameServer(one: Server, other: Server): boolean {
  return one.placeOf(NO_TABLE) === other.placeOf(NO_TABLE);
}

export async function openSession(
  address: MysqlAddress,
  options: ConnectionOptions,
  purpose: 'read' | 'write',
  signal: AbortSignal,
): Promise<Session> {
  const lock = new SessionLock(JSON.stringify([options.user ?? address.user, address.host, address.port]));
  let server: Server | undefined;
  const probe = async (): Promise<Activity> => {
    const other = await openSession(address, { ...options, timeout: PROBE_TIMEOUT_MS }, 'read', signal);
    try {
      return server && isSameServer(server, other.server) ? await lock.activity(other.connection) : 'unknown';
    } finally {
      other.connection.close();
    }
  };
  const peer: Peer = {
    // Nothing that sets up a session takes long.
    activity: async () => (server ? probe().catch(() => 'unknown') : 'waiting'),
    abandon: () => lock.abandon(),
  };
  const connection = await Connection.open(address, options, peer, signal);
  try {
    const wanted = isNamed([...Object.keys(SETTINGS), ...IDENTITY, ...FACTS]);
    await connection.run('SET NAMES utf8mb4, sql_select_limit = 1000');
    const rows = await connection.rows(`SHOW VARIABLES WHERE ${wanted}`);
    const variables = new Map(rows as [string, string][]);
    const settings = Object.entries(SETTINGS).filter(([name]) => variables.has(name));
    const mode = purpose === 'write' ? WRITING_MODE : readingMode(variables.get('sql_mode') ?? '');
    await connection.run(
      `SET SESSION sql_mode = '${mode}', ${settings.map((pair) => pair.join(' = ')).join()}`,
    );
    await lock.acquire(connection);
    server = describeServer(variables);
    return { connection, server };
  } catch (error) {
    connection.close();
    throw error;
  }
}
