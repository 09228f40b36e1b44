// The change feed of an `updated_at` column. Its position is the earliest time that a write missing from the snapshot
// can be stamped with. It comes from the clock and not from the rows, so ties and stamps in the future do no harm.
import { type Change, type Changes, didYouMean, formatSeconds, invalid } from 'vecferry/connector';
import { type Column, type Table, tableFact } from '../catalog.js';
import { sourceName } from '../comment.js';
import type { Connection } from '../connection.js';
import { unlessRefused } from '../errors.js';
import type { SourceColumn } from '../read/columns.js';
import { presentKeys, type ReadContext, readWhere } from '../read/rows.js';
import { digest, showGlobal } from '../session.js';
import { foldName, quoteName } from '../sql.js';
import { type FeedSetting, GapError, type OpenFeed, PreconditionError } from './feed.js';
import { followedTable, keyColumns } from './preconditions.js';
import { earliestWallClock, isZone } from './wall-clock.js';

const FORMAT = 'cursor 1';
const DEFAULT_OVERLAP_MS = 300_000;

/** `table` stands for the server, the table's name and its definition. `from` is in the column's own zone. */
type Position = { readonly format: string; readonly table: string; readonly from: number };

/**
 * When the oldest transaction or statement began that may yet commit a write. Undefined if the account may not know.
 * A statement takes its NOW() before it waits for a table's lock, and has no transaction until then.
 */
async function oldestStart(connection: Connection): Promise<number | undefined> {
  const statements = `SELECT UNIX_TIMESTAMP() - 1 - COALESCE(MAX(TIME), 0) FROM information_schema.PROCESSLIST
    WHERE COMMAND IN ('Query', 'Execute') AND USER <> 'system user' AND INFO IS NOT NULL`;
  const transactions = `SELECT UNIX_TIMESTAMP(CONVERT_TZ(MIN(trx_started), 'SYSTEM', '+00:00'))
    FROM information_schema.INNODB_TRX WHERE trx_is_read_only = 0`;
  const running = await connection.value(statements);
  const open = await connection.rows(transactions).catch(unlessRefused);
  return open && 1000 * Math.min(Number(running), Number(open[0][0] ?? Infinity));
}

function cursorColumn(table: Table, name: string, zone: string | undefined): Column {
  const names = table.columns.map(sourceName);
  const column = table.columns.find((_, index) => foldName(names[index]) === foldName(name));
  if (!column) {
    throw new PreconditionError(
      `${table.table} has no column "${name}"${didYouMean(name, names)}`,
      'check its name',
    );
  }
  if (!['timestamp', 'datetime'].includes(column.type.base)) {
    throw new PreconditionError(
      `column "${name}" is ${column.type.base.toUpperCase()}`,
      'name a TIMESTAMP or DATETIME column, such as one with ON UPDATE CURRENT_TIMESTAMP',
    );
  }
  if (zone !== undefined && column.type.base === 'timestamp') {
    throw invalid(`column "${name}" is a TIMESTAMP, which needs no zone`, 'remove source.cursor_zone');
  }
  return column;
}

/** A replica gets rows long after they were stamped, so its newest stamp tells how far it has come. */
async function replicatedUpTo({ session, relation }: ReadContext, column: Column): Promise<number> {
  // MariaDB 12 has several words for read_only, and Aurora's replicas set only InnoDB's.
  const settings = await showGlobal(session, 'VARIABLES', ['read_only', 'innodb_read_only']);
  if ([...settings.values()].every((value) => value === 'OFF')) {
    return Infinity;
  }
  const sql = `SELECT TIMESTAMPDIFF(SECOND, '1970-01-01', MAX(${quoteName(column.name)})) FROM ${relation.from}`;
  return 1000 * Number((await session.value(sql)) ?? 0);
}

async function* readSince(
  reading: ReadContext,
  column: Column,
  since: number,
  keys: readonly SourceColumn[],
): AsyncGenerator<Change> {
  const name = quoteName(column.name);
  // Cut to whole seconds, as a column without decimals cuts its stamps.
  const time = new Date(since).toISOString().slice(0, 19).replace('T', ' ');
  // A row with a null or a zero date has no stamp, and may have changed at any time.
  const isNew = `${name} >= '${time}' OR ${name} IS NULL OR ${name} < '1970-01-02'`;
  for await (const rows of readWhere(reading, isNew)) {
    yield { rows };
  }
  yield* presentKeys(reading, keys);
}

export async function prepareCursor({ session, options, context }: FeedSetting): Promise<OpenFeed> {
  const { cursor = '', cursor_zone: zone, cursor_overlap: overlap = DEFAULT_OVERLAP_MS } = options;
  if (zone !== undefined && !isZone(zone)) {
    throw invalid(`source.cursor_zone: "${zone}" is not a time zone`, 'write UTC, +08:00 or Europe/Paris');
  }
  const now = await session.value('SELECT UNIX_TIMESTAMP()');
  const oldest = await oldestStart(session);
  const start = Math.min(1000 * Number(now), oldest ?? Infinity);
  return async (reading) => {
    const table = followedTable(reading);
    const column = cursorColumn(table, cursor, zone);
    if (oldest === undefined) {
      context.warn(
        `the account cannot see open transactions, so a row that commits over ${formatSeconds(overlap / 1000)} after its ${cursor} is missed; ` +
          `grant it PROCESS, or raise source.cursor_overlap`,
      );
    }
    const byClock =
      column.type.base === 'timestamp' ? start - overlap : earliestWallClock(start - overlap, zone);
    const from = Math.max(0, Math.min(byClock, (await replicatedUpTo(reading, column)) - overlap));
    // The creation time changes when another table takes the name, and with most kinds of ALTER TABLE.
    const identity = [
      session.server.placeOf(table),
      table.columns,
      await tableFact(session, table, 'CREATE_TIME'),
    ];
    const position = { format: FORMAT, table: digest(JSON.stringify(identity)), from };
    const changesSince = (last: Position | null, key: readonly string[]): Changes | undefined => {
      const keys = keyColumns(reading, table, key);
      if (last?.format !== FORMAT) {
        return undefined;
      }
      if (last.table !== position.table) {
        throw new GapError(`${table.table} was altered or replaced, or is on another server`);
      }
      const read = (): AsyncGenerator<Change> => readSince(reading, column, last.from, keys);
      return { position, hasUniqueKeys: true, isHistory: false, listsAllKeys: true, read };
    };
    return {
      position,
      changes: (since, key) => Promise.resolve().then(() => changesSince(since as Position | null, key)),
    };
  };
}
