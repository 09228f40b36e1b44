// Values of CSV and JSON that end up as text. The tests on Milvus and MySQL are with those of their targets.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Field, FixedSizeList, Float32, Float64, Int64, List, Struct, Utf8 } from 'apache-arrow';
import { sync, verify } from 'vecferry';
import { expect, test } from 'vitest';
import { folder, fresh, save } from '../../support/command.js';
import { SPELLED, spelledSources } from '../../support/spelled.js';
import { listItem, readColumn, readRows, writeEmptyLance } from '../../support/tables.js';

/** A job from this file into a Lance table, which LanceDB makes if its `schema` is given. */
async function lanceJob(source: string, schema?: object, keys = {}) {
  const { path } = fresh();
  if (schema) {
    await writeEmptyLance(path, schema);
  }
  const spec = { source, target: path, ...keys };
  const warnings: string[] = [];
  const onMessage = ({ level, text }) => level === 'warning' && warnings.push(text);
  return {
    spec,
    warnings,
    verify: () => verify(spec, { cwd: folder }),
    async sync(options = {}) {
      const result = await sync(spec, { cwd: folder, onMessage, ...options });
      expect(await verify(spec, { cwd: folder })).toMatchObject({ equal: true });
      return result;
    },
    column: (name: string) => readColumn(path, name),
  };
}

const file = (text: string, ending = 'csv') => save(`${fresh().name}.${ending}`, text);
const VERSIONS = 'id,v\n1,3.10\n2,5\n';
const TEXT_V = { id: new Int64(), v: new Utf8() };

test.for(['csv', 'jsonl'])('values of %s reach text columns as they are written, keys too', async (kind) => {
  const types = Object.fromEntries(Object.keys(SPELLED).map((name) => [name, new Utf8()]));
  const job = await lanceJob(spelledSources()[kind], {
    ...types,
    vector: new FixedSizeList(2, listItem(new Float32())),
  });
  await job.sync();
  for (const [name, texts] of Object.entries(SPELLED)) {
    expect(await job.column(name)).toEqual(texts);
  }
  expect((await job.sync()).rows.written).toBe(0);
});

test('decimal commas, groups and spaces stay in a text column, and are numbers in another', async () => {
  const source = file('Prices\n\nid;v;n;price\n1;1.234,50;1 000;1.234,50\n2;0,5;7 ;0,5\n');
  const target = { uri: fresh().path, types: { v: 'string', n: 'string' } };
  const job = await lanceJob(source, undefined, { target });
  await job.sync();
  expect(await readRows(target.uri)).toEqual([
    { id: 1, v: '1.234,50', n: '1 000', price: 1234.5 },
    { id: 2, v: '0,5', n: '7 ', price: 0.5 },
  ]);
});

test('so do the items of a list and the members of an object, and a string among numbers has no quotes', async () => {
  const rows = [
    '{"id": 1, "tags": [3.10, 5], "part": {"v": 1.10, "n": 1.10}, "mixed": "a1", "whole": [1.10, 2]}',
    '{"id": 2, "tags": null, "part": null, "mixed": 3.10, "whole": []}',
  ];
  const job = await lanceJob(file(rows.join('\n'), 'jsonl'), {
    id: new Int64(),
    tags: new List(listItem(new Utf8())),
    part: new Struct([new Field('v', new Utf8(), true), new Field('n', new Float64(), true)]),
    mixed: new Utf8(),
    whole: new Utf8(),
  });
  await job.sync();
  expect(await job.column('tags')).toEqual([['3.10', '5'], null]);
  expect(await job.column('part')).toEqual([{ v: '1.10', n: 1.1 }, null]);
  expect(await job.column('mixed')).toEqual(['a1', '3.10']);
  expect(await job.column('whole')).toEqual(['[1.10, 2]', '[]']);
});

test('verify finds the rows that were stored with another spelling, and a sync mends only those', async () => {
  const uri = file('id,v\n1,3.10\n2,5\n3,2.5\n');
  const job = await lanceJob({ uri, types: { v: 'float64' } }, TEXT_V);
  await job.sync();
  expect(await job.column('v')).toEqual(['3.1', '5.0', '2.5']);
  job.spec.source = uri;
  expect((await job.verify()).rows).toMatchObject({ different: 2, matching: 1 });
  expect((await job.sync()).rows).toMatchObject({ written: 2, unchanged: 1 });
  expect(await job.column('v')).toEqual(['3.10', '5', '2.5']);
});

test('where no spelling changes, no row goes through the steps again', async () => {
  const uri = file('id,v\n1,3.1\n2,5.0\n');
  const steps = [{ join: { with: file('id\n1\n2\n'), match: 'id' } }];
  const job = await lanceJob({ uri, types: { v: 'float64' } }, TEXT_V, { steps });
  expect((await job.sync()).steps).toMatchObject([{ matched: 2 }]);
  job.spec.source = uri;
  expect(await job.sync()).toMatchObject({ rows: { written: 0 }, steps: [{ matched: 0 }] });
});

test('a CSV target keeps the spelling of plain numbers and bools, and still writes a decimal point', async () => {
  const source = file('id;v;flag;price\n1;3.10;TRUE;12,50\n2;5;false;-0,25\n');
  const spec = { source: { uri: source }, target: 'copy.csv' };
  await sync(spec, { cwd: folder });
  expect(await verify(spec, { cwd: folder })).toMatchObject({ equal: true });
  const written = readFileSync(join(folder, 'copy.csv'), 'utf8');
  expect(written).toBe('id,v,flag,price\r\n1,3.10,TRUE,12.5\r\n2,5,false,-0.25\r\n');
});

test("a training set's template keeps the spelling", async () => {
  const target = { uri: 'training:set', format: 'alpaca', prompt: 'Python {v}', images: [] };
  await sync({ source: file(VERSIONS), target }, { cwd: folder });
  const name = readdirSync(join(folder, 'set')).find((one) => one.startsWith('train.'));
  expect(readFileSync(join(folder, 'set', name), 'utf8').match(/Python [^"]*/g)).toEqual([
    'Python 3.10',
    'Python 5',
  ]);
});

test.for([
  ['a rename and a filter', [{ rename: { v: 'label' } }, { filter: 'id > 0' }]],
  ['a query', [{ dedupe: { by: 'id' } }, { rename: { v: 'label' } }]],
  ['a copy', [{ derive: { label: 'v' } }, { drop: 'v' }]],
  ['a cast', [{ derive: { label: 'CAST(v AS VARCHAR)' } }, { drop: 'v' }]],
] as const)('the spelling lasts through %s', async ([, steps]) => {
  const job = await lanceJob(file(VERSIONS), { id: new Int64(), label: new Utf8() }, { steps });
  await job.sync();
  expect(await job.column('label')).toEqual(['3.10', '5']);
});

test('a column that a step makes text of is still a number in the target', async () => {
  const job = await lanceJob(file(VERSIONS), undefined, { steps: [{ derive: { label: "'v' || v" } }] });
  await job.sync();
  expect([await job.column('label'), await job.column('v')]).toEqual([
    ['v3.10', 'v5'],
    [3.1, 5],
  ]);
});

test('a joined column keeps its spelling', async () => {
  const steps = [{ join: { with: file(VERSIONS), match: 'id' } }];
  const job = await lanceJob(file('id\n1\n2\n'), TEXT_V, { steps });
  await job.sync();
  expect(await job.column('v')).toEqual(['3.10', '5']);
});

test('a step that needs the number stops the run, but only where a spelling would change', async () => {
  const uri = file('id,v\n1,3.1\n2,0.5\n');
  const job = await lanceJob(uri, TEXT_V, { steps: [{ filter: 'v > 1' }] });
  await job.sync();
  save(uri, VERSIONS);
  await expect(job.sync()).rejects.toMatchObject({
    status: 'invalid',
    message: expect.stringMatching(/the step filter relies on, so "3.10" becomes "3.1"/),
    hint: expect.stringContaining('source.types to {"v": "string"}'),
  });
  expect(await job.column('v')).toEqual(['3.1']);
  Object.assign(job.spec, { source: { uri, types: { v: 'string' } }, steps: [{ filter: 'v::DOUBLE > 1' }] });
  await job.sync();
  expect(await job.column('v')).toEqual(['3.10', '5']);
});

test('an expression that makes text of a number which a step also computes with says so', async () => {
  const job = await lanceJob(file(VERSIONS), undefined, {
    steps: [{ derive: { label: 'v::VARCHAR', twice: 'v * 2' } }],
  });
  await job.sync();
  expect(job.warnings).toEqual([expect.stringContaining('"3.10" becomes "3.1" in the step derive')]);
});
