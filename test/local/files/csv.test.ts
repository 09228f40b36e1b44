// Jobs from and to CSV.
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { inspect } from 'vecferry';
import { expect, test } from 'vitest';
import { folder, readRejects, run, save } from '../../support/command.js';
import { syncAndVerify } from '../../support/server.js';
import { readRows } from '../../support/tables.js';

const at = (name: string) => join(folder, name);
const textOf = (name: string) => readFileSync(at(name), 'utf8');

test('a type first seen on the last line of a long file is not lost', async () => {
  const rows = Array.from({ length: 120_000 }, (_, id) => `${id},${id},${id}\n`);
  await run('sync', save('late.csv', `id,a,b\n${rows.join('')}-1,0.5,007`), 'late.parquet');
  expect((await readRows(at('late.parquet'))).slice(119_999)).toEqual([
    { id: 119_999, a: 119_999, b: '119999' },
    { id: -1, a: 0.5, b: '007' },
  ]);
});

test('spreadsheet_safe disarms formulas, says so in the plan, and can be undone', async () => {
  const texts = ['=1+1', '+1', '-x', '@a', '\t=a', "'=a", 'a;=b', 'é'];
  save('risky.jsonl', texts.map((id) => `${JSON.stringify({ id, '=n': -5 })}\n`).join(''));
  const safe = { 'target.spreadsheet_safe': true };
  const { json } = await run('plan', 'risky.jsonl', 'safe.csv', safe);
  expect(json.columns.map(({ conversion }) => conversion)).toEqual([
    expect.stringContaining("gets a '"),
    undefined,
  ]);
  await syncAndVerify('risky.jsonl', 'safe.csv', safe);
  const lines = [
    "\ufeffid,'=n",
    "'=1+1,-5",
    "'+1,-5",
    "'-x,-5",
    "'@a,-5",
    `"'\t=a",-5`,
    "''=a,-5",
    '"a;=b",-5',
    'é,-5',
    '',
  ];
  expect(textOf('safe.csv')).toBe(lines.join('\r\n'));
  await run('sync', 'safe.csv', 'restored.jsonl', { 'source.spreadsheet_safe': true });
  expect(textOf('restored.jsonl')).toBe(textOf('risky.jsonl'));
});

test('bad rows stop the run, or go to the rejects file with their line and text', async () => {
  save('bad.csv', 'id,n\n1,1\n2,2,2\n3,x\n4,4\n');
  const types = { 'source.types': { n: 'int8' } };
  const warnings: string[] = [];
  await inspect(at('bad.csv'), { onMessage: ({ text }) => warnings.push(text) });
  expect(warnings).toContainEqual(expect.stringMatching(/^1 row cannot be read whole.*bad.csv:3/));
  const stopped = await run('sync', 'bad.csv', 'bad.jsonl', types);
  expect([stopped.code, existsSync(at('bad.jsonl'))]).toEqual([4, false]);
  expect(stopped.stderr).toContain('bad.csv:3: the row has 3 fields, but the header has 2');
  const { code, json } = await run('sync', 'bad.csv', 'bad.jsonl', { ...types, max_rejects: 2 });
  expect([code, textOf('bad.jsonl')]).toEqual([3, '{"id":1,"n":1}\n{"id":4,"n":4}\n']);
  expect(readRejects(json.rejects)).toMatchObject([
    { key: { id: 2 }, text: '2,2,2' },
    { key: { id: 3 }, column: 'n', text: '3,x', reason: expect.stringContaining('bad.csv:4') },
  ]);
});
