import fc from 'fast-check';
import { expect, test } from 'vitest';
import { readEvent } from '../../connectors/mysql/changes/binlog/events.js';
import { ServerLog } from '../../connectors/mysql/changes/binlog/server-log.js';
import { endedXa, gapIn } from '../../connectors/mysql/changes/binlog/statements.js';
import { Tracker } from '../../connectors/mysql/changes/binlog/tracker.js';
import { findVolatile } from '../../connectors/mysql/changes/preconditions.js';
import { earliestWallClock } from '../../connectors/mysql/changes/wall-clock.js';

test('a statement in the log is a gap if it may have changed the table', () => {
  const isGap = (text: string, database = 'shop', table = 'items') =>
    gapIn(text, database, [{ database: 'shop', table }]) !== undefined;
  const gaps = [
    'TRUNCATE items',
    '/* tool */ -- why\n rename table a to b, `Items` to old, b to `Items`',
    '/*!40000 ALTER TABLE items DISCARD TABLESPACE */',
    'ALTER TABLE other EXCHANGE PARTITION p WITH TABLE items',
    'SET STATEMENT lock_wait_timeout=1 FOR DROP TABLE items',
    'DROP SCHEMA IF EXISTS shop',
    'INSERT INTO has_a_trigger VALUES (1)',
    'SELECT `shop`.`writes`(1)',
    'SET STATEMENT max_statement_time=60 FOR DELETE FROM items',
  ];
  const harmless = [
    'BEGIN',
    'SAVEPOINT `items`',
    'ANALYZE TABLE items',
    'GRANT SELECT ON shop.items TO app',
    'CREATE TABLE items_copy (id INT)',
    'DROP TABLE order_items',
    'DROP DATABASE shop2',
    'INSERT INTO mysql.heartbeat VALUES (1)',
    "SET STATEMENT max_statement_time=60 FOR DELETE FROM mysql.rds_sysinfo where name = 'innodb_txn_key'",
    'SET STATEMENT max_statement_time=60 FOR flush table',
  ];
  expect([...gaps, ...harmless].filter((text) => isGap(text))).toEqual(gaps);
  expect([isGap('TRUNCATE items', 'other'), isGap('TRUNCATE shop.items', 'other')]).toEqual([false, true]);
  expect(isGap(Buffer.from('TRUNCATE été', 'latin1').toString(), 'shop', 'été')).toBe(true);
  expect(gapIn("UPDATE users SET password = 'secret'", 'shop', [])).not.toContain('secret');
  expect(endedXa("XA COMMIT X'6A',X'',1")).toEqual({ xid: "x'6a',x'',1", isCommit: true });
});

test("an event of an unknown type is a gap, unless it may be ignored, as Aurora's own", async () => {
  const readPast = (flags: number) => {
    const header = Buffer.alloc(19).fill(100, 4, 5).fill(flags, 17, 18);
    const position = { file: 'binlog.000001', offset: 4 };
    const stream = { position, take: () => ((position.offset += header.length), readEvent(header)) };
    return new Tracker(stream as never, { columns: [] } as never, []).readUpTo({ ...position, offset: 23 });
  };
  await expect(readPast(0)).rejects.toThrow('the unknown type 100');
  await expect(readPast(0x80)).resolves.toBeUndefined();
});

test("MariaDB's binlog in InnoDB is refused", async () => {
  const open = (engine: string) => {
    const variables = Object.entries({ log_bin: 'ON', binlog_format: 'ROW', binlog_storage_engine: engine });
    return ServerLog.open({ rows: async () => variables } as never);
  };
  await expect(open('innodb')).rejects.toThrow('keeps its binlog in InnoDB');
  await expect(open('')).resolves.toBeInstanceOf(ServerLog);
});

test('a filter is steady only if it depends on its row alone', () => {
  const cases = {
    "status IN ('now()', 'a@b') AND NOT (`select` > 0 OR LOWER(kind) = 'x')": undefined,
    'created > NOW () - INTERVAL 1 DAY': 'NOW()',
    'day = current_date': 'current_date',
    'id IN (SELECT id FROM picks)': 'SELECT',
    'id > @least': '@',
    'shop.lower(id)': 'shop.lower()',
    '`is_live`(id)': 'a function',
    [String.raw`a = '\'' OR rand() < 0.5 OR a = ''`]: 'rand()',
    'rand/* */() < 0.5': 'rand()',
  };
  expect(Object.keys(cases).map(findVolatile)).toEqual(Object.values(cases));
});

test('no later stamp is below the earliest wall clock, also when clocks are set back', () => {
  const changes = {
    'Europe/Paris': '2024-10-27T01:00Z',
    'America/St_Johns': '2024-11-03T04:30Z',
    'Australia/Lord_Howe': '2024-04-06T15:00Z',
    UTC: '2024-01-01T00:00Z',
  };
  const minutes = fc.integer({ min: 0, max: 300 }).map((count) => count * 60_000);
  fc.assert(
    fc.property(
      fc.constantFrom(...Object.entries(changes)),
      minutes,
      minutes,
      ([zone, change], before, later) => {
        const time = Date.parse(change) + 3_600_000 - before;
        const shown = (at: number) => Date.parse(`${new Date(at).toLocaleString('sv', { timeZone: zone })}Z`);
        const earliest = earliestWallClock(time, zone);
        expect(earliest).toBeLessThanOrEqual(shown(time + later));
        expect(earliest).toBeGreaterThanOrEqual(shown(time) - 3_600_000);
        expect(earliestWallClock(time)).toBeLessThanOrEqual(earliest);
      },
    ),
  );
  expect(earliestWallClock(0, '-03:30')).toBe(-12_600_000);
});
