// What later runs skip, and what they redo.
import { readFileSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { folder, fresh, run, save, start } from '../../support/command.js';
import { readColumn, readRows } from '../../support/tables.js';

const csv = (rows: Record<string, string>) =>
  ['id,text', ...Object.entries(rows).map((row) => row.join())].join('\n');
const numbered = (count: number) =>
  Object.fromEntries(Array.from({ length: count }, (_, id) => [id, `row ${id}`]));
const rowsIn = (path: string) => readRows(path, 'id');

const STEP = `
import { appendFileSync } from 'node:fs';
import { defineStep, option } from 'vecferry';
import { Table, Utf8, vectorFromArray } from 'vecferry/arrow';
export default defineStep({
  name: 'tag',
  options: { with: option.text(), token: option.secret().optional() },
  open(schema, options) {
    const tags = (batch) => Array.from(batch.getChild('text'), (text) => text + options.with);
    const tagged = (batch) => new Table(batch).assign(new Table({ tag: vectorFromArray(tags(batch), new Utf8()) }));
    return {
      schema: schema.assign(new Table({ tag: vectorFromArray([''], new Utf8()) }).schema),
      version: process.env.MODEL,
      apply(batch) {
        appendFileSync('tagged.log', '.'.repeat(batch.numRows));
        return tagged(batch).batches[0];
      },
    };
  },
});`;

test('each row goes through a step once, and again only if it, the step or its model changes', async () => {
  const [{ path }, rows] = [fresh(), numbered(2500)];
  save('tag.mjs', STEP);
  const sync = async (options: object, env = {}, ...flags: string[]) => {
    save('tagged.log', '');
    save(
      'tag.yaml',
      JSON.stringify({
        source: save('tag.csv', csv(rows)),
        target: path,
        plugins: ['./tag.mjs'],
        steps: [{ tag: options }],
      }),
    );
    const { json, stderr } = await start(['sync', 'tag.yaml', '--json', ...flags], { env }).done;
    expect(json.status, stderr).toBe('ok');
    return [readFileSync(join(folder, 'tagged.log')).length, json.rows.written, json.rows.deleted];
  };
  expect(await sync({ with: '!' })).toEqual([2500, 2500, 0]);
  expect(await sync({ with: '!' })).toEqual([0, 0, 0]);
  Object.assign(rows, { 7: 'edited', 2500: 'new' });
  delete rows[0];
  expect(await sync({ with: '!' })).toEqual([2, 2, 1]);
  expect(await sync({ with: '!', token: 'rotated' })).toEqual([0, 0, 0]);
  expect(await sync({ with: '?' })).toEqual([2500, 2500, 0]);
  save('tag.mjs', STEP.replace('text + options.with', 'options.with + text'));
  expect(await sync({ with: '?' })).toEqual([2500, 2500, 0]);
  expect(await sync({ with: '?' }, { MODEL: 'another' })).toEqual([2500, 2500, 0]);
  delete rows[1];
  expect(await sync({ with: '?' }, { MODEL: 'another' }, '--full')).toEqual([2499, 2499, 1]);
  expect(await rowsIn(path)).toEqual(
    Object.entries(rows).map(([id, text]) => ({ id: Number(id), text, tag: `?${text}` })),
  );
});

test('an unchanged file is not read, and one rewritten with its old size and time is', async () => {
  const [{ path }, file] = [fresh(), join(folder, 'same.csv')];
  const sync = async () => (await run('sync', file, path)).json.rows;
  for (const text of ['old', 'new']) {
    writeFileSync(file, csv({ 1: text, 2: 'kept' }));
    utimesSync(file, 1, 1);
    expect(await sync()).toMatchObject({ read: 2, written: text === 'old' ? 2 : 1 });
  }
  expect(await sync()).toEqual({ read: 0, written: 0, unchanged: 2, deleted: 0, rejected: 0 });
  expect((await rowsIn(path))[0].text).toBe('new');
});

test('an append with a key adds only the rows that the job has not added', async () => {
  for (const count of [3, 3, 5]) {
    await run('sync', save('log.csv', csv(numbered(count))), 'parquet:log/', { mode: 'append' });
  }
  expect(await readColumn(join(folder, 'log'))).toEqual([0, 1, 2, 3, 4]);
});
