// The conformance kit on MySQL, with its binlog.
import { describe, expect, test } from 'vitest';
import { startMysql } from '../../servers/mysql.js';
import { fresh } from '../../support/command.js';
import { unchecked } from '../../support/conformance.js';
import { BINLOG_FLAGS } from '../../support/mysql-changes.js';
import { useServer } from '../../support/server.js';

describe('MySQL', () => {
  const mysql = useServer(() => startMysql(BINLOG_FLAGS));
  test('passes in all modes', async () => {
    const location = () => `mysql://root@127.0.0.1:${mysql.port}/test/${fresh().name}`;
    expect(await unchecked({ location, sourceOptions: { changes: 'binlog' } })).toBe('snapshotId searchable');
  });
});
