// Classifies the driver's errors as transient or final, and gives each a hint.
import { type FailureStatus, invalid, messageOf, TransientError, VecferryError } from 'vecferry/connector';

/** The server is shutting down, killed the connection or found it idle, or could not read or write a packet. */
const CONNECTION_ENDED = [1053, 1152, 1158, 1159, 1160, 1161, 1184, 1927, 3169, 4031];
/** The statement had no effect, and may succeed later. */
const RETRYABLE = [
  1020, // a row changed since the snapshot began
  1040, // too many connections
  1047, // a cluster node that is not ready
  1203, // too many connections of the account
  1205, // a lock wait
  1213, // a deadlock
  1317, // a killed statement
  1412, // a table rebuilt since the snapshot began
  1461, // too many prepared statements, of all clients together
  1615, // a definition left the server's cache between preparing and executing
  1637, // too many open transactions
  3101, // Group Replication rolled it back for another member's
];
/** The refusals of a login that trying again would not mend, by their remedy. */
const LOGIN_REFUSED = Object.entries({
  'set tls: true, or tls.ca': [3159],
  'check the user and the password, and whether the account requires tls; in a location, write % as %25': [
    1045, 1130, 1698, 1862, 3118, 3955, 4151,
  ],
  "empty the server's host cache, which counts this host's broken connections": [1129],
});
/** The account's plug-in is one that the driver lacks or has turned off, or that the server has not loaded. */
const NO_PLUGIN = { errnos: [1251, 1524], words: /unknown plugin|mysql_clear_password/ };
const NOT_GRANTED = [1044, 1142, 1143, 1227];
const READ_ONLY = [1290, 1836];
/** A row too large, no default, a bad string, no partition for the row, a CHECK. Their SQL states say nothing. */
const BAD_DATA = [1118, 1364, 1366, 1526, 3819];
const NO_SUCH_TABLE = [1049, 1146];
const KEY_REQUIRED = 3750;

interface DriverError {
  readonly errno?: number;
  readonly code?: string;
  readonly sqlState?: string;
  readonly fatal?: boolean;
}

/** The server refused a statement, and the connection lives on. */
export class StatementError extends VecferryError {
  constructor(
    status: FailureStatus,
    readonly errno: number,
    readonly reason: string,
    /** A constraint, a trigger or a column's type refused a row. */
    readonly isAboutData: boolean,
    hint?: string,
  ) {
    super(status, `MySQL: ${reason}`, { hint });
  }
}

/** A transient failure at a server that has answered before, so the address is known to be right. */
class Interruption extends TransientError {
  override readonly wasConnected = true;
}

export class ConnectionLost extends Interruption {
  constructor(server: string, reason: string) {
    super(`lost the connection to MySQL at ${server}: ${reason}`, true);
  }
}

export function statementError(error: unknown, server: string): VecferryError {
  const { errno = 0, fatal, sqlState = '' } = error as DriverError;
  const reason = messageOf(error);
  if (fatal || errno <= 0 || CONNECTION_ENDED.includes(errno)) {
    return new ConnectionLost(server, reason.replace(/^Connection lost: /, ''));
  }
  if (RETRYABLE.includes(errno)) {
    return new Interruption(`MySQL: ${reason}`, false);
  }
  if (NOT_GRANTED.includes(errno)) {
    const hint = 'grant that privilege, or use another account';
    return new StatementError('invalid', errno, reason, false, hint);
  }
  if (errno === KEY_REQUIRED) {
    const cause = 'the server takes no table without a primary key (sql_require_primary_key)';
    return new StatementError('invalid', errno, cause, false, 'name a key with --key');
  }
  const hint = READ_ONLY.includes(errno) ? 'write to the primary server, not to a replica' : undefined;
  const isAboutData = /^(01|22|23|45)/.test(sqlState) || BAD_DATA.includes(errno);
  return new StatementError('failed', errno, reason, isAboutData, hint);
}

export function isBrokenLink(error: unknown): boolean {
  return /^(PROTOCOL_CONNECTION_LOST|ECONNRESET|EPIPE|ETIMEDOUT)$/.test((error as DriverError).code ?? '');
}

/** `isOpen`: something has accepted the connection. */
export function connectError(error: unknown, server: string, isOpen: boolean): VecferryError {
  const { errno = 0, code = '' } = error as DriverError;
  const message = `cannot connect to MySQL at ${server}: ${messageOf(error) || code}`;
  if (code === 'PUBLIC_KEY_RETRIEVAL_NOT_ALLOWED') {
    return invalid(
      `MySQL at ${server} takes this account's password only over TLS, or encrypted with a key that it would send`,
      'set tls, or allow_public_key_retrieval: true on a network that you trust',
    );
  }
  const [remedy] = LOGIN_REFUSED.find(([, errnos]) => errnos.includes(errno)) ?? [];
  if (remedy) {
    return invalid(message, remedy);
  }
  if (NO_PLUGIN.errnos.includes(errno) || NO_PLUGIN.words.test(message)) {
    return invalid(
      // The driver goes on to give advice about its own options.
      message.replace(/(\. See |, which sends ).*/s, ''),
      'use an account that has a password, with caching_sha2_password or, on MariaDB and MySQL 5.7, mysql_native_password',
    );
  }
  if (/SSL|TLS|CERT/.test(code) && !/ECONNRESET|disconnected/.test(message)) {
    return invalid(message, 'check that the server has TLS on, and tls.ca and tls.server_name');
  }
  if (isOpen && code === 'ETIMEDOUT') {
    const silence = `cannot connect to MySQL at ${server}: something listens there, and does not greet as MySQL does`;
    return new TransientError(silence, false, 'check the port; MySQL listens on 3306 by default');
  }
  return new TransientError(message, false, 'check the host and the port, and that the server is running');
}

/** Gives a refusal of SQL that came from the job the status `invalid`. */
export function blameJob(subject: string, hint: string): (error: unknown) => never {
  return (error) => {
    throw error instanceof StatementError
      ? invalid(`${subject}: ${error.reason}`, error.hint ?? hint)
      : error;
  };
}

/** A `catch` handler that gives undefined where the table or its database is absent. */
export function unlessMissing(error: unknown): undefined {
  if (!(error instanceof StatementError && NO_SUCH_TABLE.includes(error.errno))) {
    throw error;
  }
}

/** A `catch` handler that gives undefined for a statement that the account may not run, or the server does not know. */
export function unlessRefused(error: unknown): undefined {
  if (!(error instanceof StatementError)) {
    throw error;
  }
}
