// `sync --schema-only` into a table.
import { expect, test } from 'vitest';
import { fresh, run, save } from '../../support/command.js';
import { useMysql } from '../../support/mysql.js';

const mysql = useMysql();

test.each([{}, { key: [] }])(
  'with %j, the table is made empty, loaded later, and never emptied',
  async (set) => {
    const { name } = fresh();
    const sync = async (...flags: string[]) =>
      (await run('sync', save(`${name}.csv`, 'id,text\n1,a\n2,b'), mysql.at(name), set, ...flags)).json;
    const ids = () => mysql.sql(`SELECT id FROM ${name} ORDER BY id`);
    expect([(await sync('--schema-only')).created, await ids()]).toEqual([true, []]);
    expect((await sync()).rows.written).toBe(2);
    expect([(await sync('--schema-only')).created, await ids()]).toEqual([false, [[1], [2]]]);
  },
);
