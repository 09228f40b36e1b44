import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { startMilvus } from '../../servers/milvus.js';
import { folder, fresh, readRejects, run, save } from '../../support/command.js';
import { python } from '../../support/oracle.js';
import { syncAndVerify, useServer } from '../../support/server.js';

const milvus = useServer(startMilvus);

const FAULTY = `
good = [1.0, 2.0]
write(path, {
  'id': [0, 1, 2, 3, None, 0, 6, 7, 8, 9, 10, 11],
  'title': ['ok', 'a', 'b', '字字', 'c', 'twin', None, 'd', 'e', 'f', 'g', '字'],
  'vector': [good, [1.0, float('nan')], [1.0, 2.0, 3.0], good, good, good, good, [1e39, 0.0], [None, 1.0], None, good, good],
  'big': pa.array([2**63 - 1] * 10 + [2**63, 1], pa.uint64()),
})`;
const SMALL_TITLE = { 'target.types.title': 'varchar(5)' };

test('the first bad row stops the run with its key, column and reason; the mended source then syncs', async () => {
  const { name, path } = fresh();
  await python(`items(path, 3, title=['a', 'b', '字' * 70])`, { path });
  const { code, json, stderr } = await run('sync', path, milvus.at(name), {
    'target.types.title': 'varchar(200)',
  });
  expect([code, json.status]).toEqual([4, 'stopped']);
  expect(stderr).toContain(
    `error: row id=2, column "title": 210 bytes, but ${name}.title holds 200\nhint: raise max_length in Milvus, or set max_rejects`,
  );

  await python(`lance.dataset(path).update({'title': "'c'"}, 'id = 2')`, { path });
  await syncAndVerify(path, milvus.at(name));
});

test('max_rejects puts each bad row aside whole, and verify reports it', async () => {
  const { name, path } = fresh();
  await python(FAULTY, { path });
  const { code, json } = await run('sync', path, milvus.at(name), SMALL_TITLE, '--max-rejects', '10');
  expect([code, json.status]).toEqual([3, 'rejected']);
  expect(json.rows).toMatchObject({ read: 12, written: 2, rejected: 10 });
  expect(readRejects(json.rejects).map(({ key, column, reason }) => [key.id, column, reason])).toEqual([
    [1, 'vector', 'item 1: NaN cannot be stored in Milvus'],
    [2, 'vector', `3 dimensions, but ${name}.vector has 2`],
    [3, 'title', `6 bytes, but ${name}.title holds 5`],
    [null, 'id', 'the key is null'],
    [0, 'id', 'this key occurs more than once in the source'],
    [6, 'title', 'null, but Milvus 2.3.5 has no nullable fields'],
    [7, 'vector', 'item 0: 1e+39 is too large for float32'],
    [8, 'vector', 'item 0: null, which Milvus does not allow inside an array or vector'],
    [9, 'vector', 'null, but Milvus 2.3.5 has no nullable fields'],
    [10, 'big', `9223372036854775808 does not fit ${name}.big, which holds int64`],
  ]);
  expect(readFileSync(json.rejects, 'utf8')).toContain(
    '"row":{"id":1,"title":"a","vector":[1.0,"NaN"],"big":9223372036854775807}}\n',
  );
  expect(
    await milvus.python(`result = [(row['id'], row['title']) for row in rows(client, name)]`, { name }),
  ).toEqual([
    [0, 'ok'],
    [11, '字'],
  ]);
  expect((await run('verify', path, milvus.at(name))).json.rows).toEqual({
    matching: 2,
    missing: 9,
    extra: 0,
    different: 0,
    duplicate: 1,
  });

  const tooMany = await run(
    'sync',
    path,
    milvus.at(name),
    { rejects: 'out/bad.jsonl' },
    '--max-rejects',
    '9',
  );
  expect([tooMany.code, tooMany.json.rows.rejected]).toEqual([4, 9]);
  expect(readRejects(join(folder, 'out/bad.jsonl'))).toHaveLength(9);
});

test('a rejected row keeps its old copy, and is tried again', async () => {
  const { name, path } = fresh();
  const set = { max_rejects: 5 };
  await python('items(path, 2, score=[1.0, 2.0])', { path });
  await syncAndVerify(path, milvus.at(name));
  await python(`lance.dataset(path).update({'score': "CAST('inf' AS DOUBLE)"}, 'id = 1')`, { path });
  const { json } = await run('sync', path, milvus.at(name), set);
  expect(await milvus.python(`result = rows(client, name)[1]['score']`, { name })).toBe(2);
  expect((await run('verify', path, milvus.at(name))).json.samples).toMatchObject([
    { kind: 'different', reason: expect.stringContaining('Infinity') },
  ]);

  await python(`lance.dataset(path).update({'score': '3.0'}, 'id = 1')`, { path });
  await syncAndVerify(path, milvus.at(name), set);
  expect(existsSync(json.rejects)).toBe(false);
});

test('a repeated key far from its twin stops the run, and never becomes two rows', async () => {
  const { name, path } = fresh();
  await python(`items(path, 40_000, id=[f'k{i % 39_999}' for i in range(40_000)])`, { path });
  const { code, stderr } = await run('sync', path, milvus.at(name));
  expect(code).toBe(4);
  expect(stderr).toMatch(
    /row id="k0", column "id": this key occurs more than once in the source\nhint: dedupe/,
  );
  await run('sync', path, milvus.at(name), { max_rejects: 1 });
  expect(await milvus.python('result = count(client, name)', { name })).toBe(39_999);
});

test('nulls: fills nulls of any type, and a value that does not suit is refused first', async () => {
  const { name, path } = fresh();
  await python(
    `write(path, {'id': [0, 1], 'vector': pa.array([[1, 2], None], pa.list_(pa.float32(), 2)), 'title': ['a', None], 'n': [1, None],
      'ok': [True, None], 'tags': [['x'], None], 'info': [{'a': 1}, None], 'kind': pa.array(['k', None]).dictionary_encode()})`,
    { path },
  );
  const nulls = {
    vector: [0, 0.5],
    title: '',
    n: '-9223372036854775807',
    ok: false,
    tags: [],
    info: {},
    kind: '007',
  };
  const wrong = await run('sync', path, milvus.at(name), { 'target.nulls': { ...nulls, vector: [0] } });
  expect([wrong.code, wrong.json.error.message]).toEqual([2, expect.stringContaining('target.nulls.vector')]);
  await syncAndVerify(path, milvus.at(name), { 'target.nulls': nulls });
  await milvus.python(
    `same(rows(client, name)[1], {'id': 1, 'vector': [0, 0.5], 'title': '', 'n': -2**63 + 1, 'ok': False, 'tags': [], 'info': {}, 'kind': '007'})`,
    { name },
  );
});

test('a file that is not ours is never replaced by rejects, and a newer state folder is refused', async () => {
  const { name, path } = fresh();
  await python('items(path, 1)', { path });
  expect((await run('sync', path, milvus.at(name), { rejects: save('notes.txt', 'mine') })).code).toBe(2);
  expect(readFileSync(join(folder, 'notes.txt'), 'utf8')).toBe('mine');
  save('format.json', '{"format": 99}');
  expect((await run('sync', path, milvus.at(name), {}, '--state', '.')).stderr).toContain('format 99');
});
