// A job from a Lance table that pylance changes between its runs.
import { join } from 'node:path';
import { sync } from 'vecferry';
import { expect } from 'vitest';
import { folder, fresh } from './command.js';
import { python } from './oracle.js';

/** Python that changes the table, and the rows that the next run reads, writes and deletes. */
type Case = [change: string, read: number | 'all', written: number | 'all', deleted?: number];

/** A job from a table to a fresh one. In its Python, `t` is the source (see lance_changes.py) and `d` its latest version. */
export function jobOn({ path = fresh().path, stable = false, remote = null }, options = {}) {
  const target = fresh().path;
  const given = { where: null, columns: null, version: null, ...options };
  const run = (code: string, args = {}) =>
    python(`from lance_changes import *\nt = Table(path, stable, remote)\n${code}`, {
      ...{ path, stable, remote, target },
      ...given,
      ...args,
    });
  const job = { source: { uri: path, ...options }, target, key: 'id', state: join(folder, 'state') };
  return {
    run,
    sync: () => sync(job),
    /** Syncs, has pyarrow compare the two tables, and answers the run's counts with the table's. */
    async syncAndCompare(label: string) {
      const { rows } = await sync(job);
      const all = await run(
        `
        actual, expected = lance.dataset(target).to_table(), t.read(version, where, columns)
        same_table(*(rows.select(sorted(rows.column_names)) for rows in (actual, expected)))
        result = len(expected)`.replaceAll(/^ +/gm, ''),
      ).catch((error) => expect.fail(`after ${label}: ${error.message}`));
      return { ...rows, all };
    },
    async expectRuns(cases: Case[]) {
      for (const [change, read, written, deleted = 0] of cases) {
        await run(change.startsWith('t.write') ? change : `d = t.open()\n${change}`);
        const rows = await this.syncAndCompare(change);
        const expected = [read, written, deleted].map((count) => (count === 'all' ? rows.all : count));
        expect([rows.read, rows.written, rows.deleted], change).toEqual(expected);
      }
    },
  };
}

export const CREATE: Case = ['t.write(products(range(500)))', 'all', 'all'];
