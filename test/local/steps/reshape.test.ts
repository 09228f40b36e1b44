// The steps that need no model, with LanceDB writing their input and reading their output.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { check, defineStep, plan, sync } from 'vecferry';
import { describe, expect, test } from 'vitest';
import { folder, fresh, readRejects, save, vecferry } from '../../support/command.js';
import { stepJob } from '../../support/step-job.js';
import {
  type Columns,
  deleteRows,
  items,
  range,
  readRows,
  updateRows,
  vectors,
  writeLance,
} from '../../support/tables.js';

const ITEMS = items(6, { price: [3, 0, null, 5, 7, 9], code: ['1', '2', 'x', '4', 'y', null] });

async function jobOn(columns: Columns, steps: unknown[], keys = {}) {
  const job = stepJob(steps, keys);
  await writeLance(job.paths.source, columns);
  return { ...job, stored: (key = 'id') => readRows(job.paths.target, key) };
}

test('select, drop and rename carry the key along, so that a later run writes one row and deletes one', async () => {
  const steps = [
    { drop: 'code' },
    { rename: { id: 'sku', title: 'price', price: 'title' } },
    { select: ['price', 'sku'] },
  ];
  const job = await jobOn(ITEMS, steps, { key: 'id' });
  expect((await job.expect(0, 'plan')).key).toEqual(['sku']);
  await job.sync();
  await updateRows(job.paths.source, { title: "'new'" }, 'id = 1');
  await deleteRows(job.paths.source, 'id > 1');
  expect((await job.sync()).rows).toMatchObject({ written: 1, unchanged: 1, deleted: 4 });
  expect(await job.stored('sku')).toEqual([
    { price: 'item 0', sku: 0 },
    { price: 'new', sku: 1 },
  ]);
});

test('a row that stops passing a filter leaves the target, and one that starts to arrives', async () => {
  const job = await jobOn(ITEMS, [{ filter: 'PRICE > 0 -- null fails too' }]);
  await job.sync();
  expect((await job.stored()).map(({ id }) => id)).toEqual([0, 3, 4, 5]);
  await updateRows(job.paths.source, { price: '1 - price' }, 'id = 1 OR id = 3');
  expect((await job.sync()).rows).toMatchObject({ written: 1, deleted: 1 });
  expect((await job.stored()).map(({ id }) => id)).toEqual([0, 1, 4, 5]);
});

describe('derive', () => {
  test.each([
    [{ derive: { number: 'code::INT' } }, "Could not convert string 'x'"],
    [{ filter: "CASE WHEN code >= 'x' THEN error('no ' || code) ELSE true END" }, 'no x'],
  ])('a row that %j fails on is a bad row', async (step, reason) => {
    const job = await jobOn(ITEMS, [step, { derive: { pk: "'k' || id" } }], { key: 'pk' });
    expect((await job.expect(4, 'sync')).error.message).toMatch(/^row id=2, column "code": the step/);
    const { rows, rejects } = await job.expect(3, 'sync', '--max-rejects', '2');
    expect(rows.written).toBe(4);
    expect(readRejects(rejects)).toMatchObject([
      { key: { id: 2 }, reason: expect.stringContaining(reason) },
      { key: { id: 4 } },
    ]);
  });
});

test('normalize gives unit vectors, keeps nulls, and refuses a vector of zeros', async () => {
  const table = { id: range(5), v: [[3, 4], null, [3e200, 0, -4e200], [0], [1e-320]] };
  const job = await jobOn(table, [{ normalize: { input: 'v' } }], { max_rejects: 1 });
  expect(readRejects((await job.expect(3, 'sync')).rejects)).toMatchObject([{ key: { id: 3 } }]);
  const near = (values: number[]) => values.map((value) => expect.closeTo(value, 15));
  expect((await job.stored()).map(({ v }) => v)).toEqual([near([0.6, 0.8]), null, near([0.6, 0, -0.8]), [1]]);
});

describe('chunk', () => {
  const DOCUMENTS = {
    id: [1, 2, 3],
    text: ['First part here. Second part here. Third part here.', 'Short.', null],
  };
  const chunk = { input: 'text', size: 20, overlap: 0 };

  test('a shortened document loses its old chunks, and the others keep their keys', async () => {
    const job = await jobOn(DOCUMENTS, [{ chunk }]);
    await job.sync();
    expect((await job.stored('chunk_id')).map(Object.values)).toEqual([
      [1, 'First part here.', 0, '1#0'],
      [1, 'Second part here.', 1, '1#1'],
      [1, 'Third part here.', 2, '1#2'],
      [2, 'Short.', 0, '2#0'],
      [3, null, 0, '3#0'],
    ]);
    await updateRows(job.paths.source, { text: "'First part here. A new end.'" }, 'id = 1');
    expect((await job.sync()).rows).toMatchObject({ written: 1, unchanged: 3, deleted: 1 });
    expect((await job.stored('chunk_id')).map(({ chunk_id: id }) => id)).toEqual([
      '1#0',
      '1#1',
      '2#0',
      '3#0',
    ]);
  });

  test("a document that is rejected ahead of it keeps its chunks, and does not hold back the others' deletes", async () => {
    const job = await jobOn(
      DOCUMENTS,
      [{ filter: "CASE WHEN text = 'bad' THEN error('no') ELSE true END" }, { chunk }],
      { max_rejects: 1 },
    );
    await job.sync();
    await updateRows(job.paths.source, { text: "'bad'" }, 'id = 1');
    await deleteRows(job.paths.source, 'id = 2');
    expect((await job.expect(3, 'sync')).rows).toMatchObject({ rejected: 1, deleted: 1 });
    expect((await job.stored('chunk_id')).map(({ chunk_id: id }) => id)).toEqual([
      '1#0',
      '1#1',
      '1#2',
      '3#0',
    ]);
  });

  test('the parts of a composite key cannot run into each other', async () => {
    const job = await jobOn({ a: ['x#y', 'x'], b: ['z', 'y#z'], text: ['1', '2'] }, [{ chunk }], {
      key: 'a,b',
    });
    await job.sync();
    expect((await job.stored('text')).map(({ chunk_id: id }) => id)).toEqual(['x\\#y#z#0', 'x#y\\#z#0']);
  });
});

describe('module', () => {
  test('a function of a row gets exact values, and its rows are redone when its file changes', async () => {
    const code = `export const columns = { next: 'int64', size: 'int32', tail: 'float32[2]', tag: 'string' };
      export default async (row, { tag }) =>
        row.id === 2n ? null : { ...row, next: row.id + 1n, size: row.blob.length, tail: Float32Array.from(row.vector.slice(2)), tag };`;
    const path = `./${save('row.mjs', code)}`;
    const table = { id: [2n ** 62n, 2], blob: [Buffer.from('abc'), Buffer.alloc(0)], vector: vectors(2) };
    const job = await jobOn(table, [{ module: { path, tag: 'mine' } }, { drop: 'blob' }]);
    await job.sync();
    expect(await job.stored()).toEqual([
      { id: 2n ** 62n, vector: [0, 0.5, 1, 1.5], next: 2n ** 62n + 1n, size: 3, tail: [1, 1.5], tag: 'mine' },
    ]);
    save('row.mjs', code.replace('+ 1n', '+ 2n'));
    expect((await job.sync()).rows.written).toBe(1);
  });

  test.each([
    ['({ n: 1.5 })', '1.5'],
    ['({ n: 2 ** 60 })', 'give a bigint'],
    ['({ m: 1 })', 'it gave "m", which is not among its columns'],
    ['{}', 'it must give an object'],
  ])('the result %s is a bad row', async (result, reason) => {
    const module = save(
      `${fresh().name}.mjs`,
      `export const columns = { n: 'int64' }; export default () => ${result};`,
    );
    expect((await (await jobOn(ITEMS, [{ module }])).expect(4, 'sync')).error.message).toMatch(reason);
  });

  test('it also takes a step of defineStep', async () => {
    const module = save(
      'first.mjs',
      `import { defineStep, option } from 'vecferry';
       export default defineStep({ name: 'first', options: { rows: option.integer(1) },
         open: (schema, { rows }) => ({ schema, apply: (batch) => batch.slice(0, rows) }) });`,
    );
    expect((await (await jobOn(ITEMS, [{ module: { path: module, rows: 2 } }])).sync()).rows.written).toBe(2);
  });
});

test("a plug-in's step keeps a name that one of ours has too", async () => {
  const plugin = defineStep({
    name: 'filter',
    open: (schema) => ({ schema, apply: (batch) => batch.slice(0, 1) }),
  });
  const { spec } = await jobOn(ITEMS, ['filter']);
  expect((await sync(spec, { plugins: [plugin] })).rows.written).toBe(1);
});

test('a step that does not fit its rows fails in plan and in sync, with nothing written', async () => {
  const { spec, paths } = await jobOn(ITEMS, []);
  const endpoint = { model: 'm', endpoint: 'http://127.0.0.1:1' };
  const cases = [
    [
      [{ select: ['id', 'titel'] }],
      'names the column "titel", which its rows do not have; did you mean "title"?',
    ],
    [[{ drop: 'title' }, { derive: { a: 'upper(title)' } }], 'the step derive names the column "title"'],
    [[{ rename: { title: 'code' } }], 'gives two columns the name "code"'],
    [[{ filter: 'price' }], 'needs a condition, and price gives int64'],
    [[{ filter: 'price >' }], 'syntax error'],
    [[{ filter: 'true) OR (false' }], 'syntax error'],
    [[{ filter: 'true; SELECT 1' }], 'it must be one expression'],
    [[{ derive: { a: 'lower(price)' } }], 'at "a": No function matches'],
    [[{ derive: { a: 'sum(price)' } }], 'it sees one row, so it cannot use aggregates'],
    [[{ derive: { a: 'row_number() OVER ()' } }], 'cannot use window functions'],
    [[{ derive: { a: 'INTERVAL 1 DAY' } }], 'no target stores INTERVAL'],
    [
      [{ derive: { a: `(SELECT content FROM read_text('${join(folder, 'row.mjs')}'))` } }],
      'Cannot access file',
    ],
    [[{ normalize: { input: 'title' } }], 'needs a list of numbers, and the column "title" is string'],
    [[{ chunk: { input: 'price' } }], 'needs text, and the column "price" is int64'],
    [[{ embed_text: { input: 'vector', ...endpoint } }], 'needs text, and the column "vector" is float32[4]'],
    [[{ embed_text: { input: 'title', ...endpoint } }, { select: 'vectr' }], 'names the column "vectr"'],
    [[{ embed_image: { input: 'price', model: 'm' } }], 'needs bytes or paths'],
  ] as const;
  for (const [steps, message] of cases) {
    for (const command of [plan, sync]) {
      const wanted = { status: 'invalid', message: expect.stringContaining(message) };
      await expect(command({ ...spec, steps }), message).rejects.toMatchObject(wanted);
    }
  }
  await expect(plan({ ...spec, key: 'id', steps: [{ drop: 'id' }] })).rejects.toThrow(
    '"id" is not a column of the last step',
  );
  expect(existsSync(paths.target)).toBe(false);
});

test('mistakes in the steps of a job file are all reported, each at its place', async () => {
  const steps = [
    'pca: {input: v, dim: 3}',
    'embed_text: {model: m, concurrency: 2}',
    'embed_text: {input: t, model: m, dtype: q8, endpoint: "http://localhost"}',
    'embed_txt: {}',
    'chunk: {input: t, size: 100, overlap: 60}',
    'module: ./absent.mjs',
  ];
  const file = save(
    'mistakes.yaml',
    `source: a.lance\ntarget: b.lance\nsteps:\n${steps.map((step) => `  - ${step}\n`).join('')}`,
  );
  expect((await vecferry('check', file)).stderr.trim().split('\n')).toEqual(
    [
      /:4:21 unknown option "dim" of pca; did you mean "dims"\?/,
      /:5:\d+ embed_text.input is missing; it must be text/,
      /:6:\d+ embed_text.dtype is for a local model, and this step has an endpoint$/,
      /:7:5 unknown step "embed_txt"; did you mean "embed_text"\?/,
      /:8:\d+ chunk.overlap can be half of size at most/,
      /:9:13 cannot load the module .\/absent.mjs: there is no file/,
    ].map((line) => expect.stringMatching(line)),
  );
  await expect(
    check({ source: 'a.lance', target: 'b.lance' }, { set: { 'steps.0.pca.dims': 3 } }),
  ).rejects.toThrow('there is no step 0');
});
