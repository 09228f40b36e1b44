// New tables: bad rows, places that are never written, and recall.
import { mkdirSync, readdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { folder, fresh, readRejects, run, save } from '../../support/command.js';
import { items, randomVectors, range, writeLance } from '../../support/tables.js';

test("JSON that Lance's binary form would change is a bad row", async () => {
  const texts = ['{"b": 1.0, "a": [1E5, {"b": 2}]}', '0.1234567890123456789012', '[18446744073709551616]'];
  texts.push('1e400', '{"a": 1, "\\u0061": 1}', '"\\ud83d"');
  const paths = { source: fresh().path, target: fresh().path };
  await writeLance(paths.source, { id: range(texts.length), doc: texts });
  const set = { 'target.types.doc': 'json', max_rejects: 9 };
  const { json } = await run('sync', paths.source, paths.target, set);
  expect(readRejects(json.rejects).map(({ key }) => key.id)).toEqual([1, 2, 3, 4, 5]);
  expect((await run('verify', paths.source, paths.target, set)).json.rows).toMatchObject({
    matching: 1,
    different: 0,
  });
});

test('a folder or file that is no table, and the source itself, are never written', async () => {
  const { path } = fresh();
  symlinkSync(await writeLance(path, items(2)), `${path}.link.lance`);
  mkdirSync(join(folder, 'photos.lance', 'data'), { recursive: true });
  save('photos.lance/data/cat.jpg', 'x');
  for (const [target, message] of [
    ['photos.lance', 'is not a Lance table'],
    [save('file.lance', 'x'), 'is not a Lance table'],
    [`${path}.link.lance`, 'is also the target'],
    [join(path, 'data', 'inner.lance'), 'is also the target'],
  ]) {
    const { code, stderr } = await run('sync', path, target, { mode: 'replace' });
    expect([code, stderr]).toEqual([2, expect.stringContaining(message)]);
  }
  expect(readdirSync(join(folder, 'photos.lance'), { recursive: true })).toHaveLength(2);
});

test('recall is whole for an exact search, and lower for a coarse index', async () => {
  const [source, exact, coarse] = [fresh().path, fresh().path, fresh().path];
  await writeLance(source, { id: range(2000), vector: randomVectors(2000, 32) });
  const recallOf = async (target: string, set: object) => {
    await run('sync', source, target, set);
    return (await run('verify', source, target, set, '--recall')).json.recall[0];
  };
  expect(await recallOf(exact, {})).toMatchObject({
    column: 'vector',
    metric: 'L2',
    queries: 100,
    recall: 1,
  });
  const index = { type: 'IVF_PQ', params: { num_sub_vectors: 4 } };
  const { metric, recall } = await recallOf(coarse, { 'target.index': index, 'target.metric': 'L2' });
  expect(metric).toBe('L2');
  expect(recall).toBeGreaterThan(0.05);
  expect(recall).toBeLessThan(0.9);
});
