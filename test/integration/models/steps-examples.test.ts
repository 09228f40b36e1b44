// Steps between MySQL and Milvus 2.3.5, with the two jobs in examples/ as they are.
import { execFile } from 'node:child_process';
import { copyFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { promisify } from 'node:util';
import { loadPca } from 'vecferry';
import { expect, onTestFinished, test, vi } from 'vitest';
import { modelsFolder } from '../../../scripts/models.js';
import { startEndpoint, startHub } from '../../servers/embeddings.js';
import { startMilvus } from '../../servers/milvus.js';
import { folder, ROOT, sharedFile, start } from '../../support/command.js';
import { PAGES } from '../../support/manual.js';
import { useMysql } from '../../support/mysql.js';
import { BINLOG_FLAGS } from '../../support/mysql-changes.js';
import { modelPython } from '../../support/oracle.js';
import { syncAndVerify, useServer } from '../../support/server.js';
import { stepJob } from '../../support/step-job.js';

const [milvus, mysql] = [useServer(startMilvus), useMysql(BINLOG_FLAGS)];

/** Gives a function that runs a command on a copy of the example, so that its files stay out of the project. */
function example(path: string, env = {}) {
  const name = basename(path);
  copyFileSync(join(ROOT, 'examples', path), join(folder, name));
  const servers = { MILVUS_URL: milvus.at('').slice(0, -1), MYSQL_URL: mysql.at().slice(0, -1) };
  return async (...args: string[]) => {
    const { code, json, stderr } = await start([...args, name, '--json'], { env: { ...servers, ...env } })
      .done;
    expect(code, stderr + JSON.stringify(json)).toBe(0);
    return json;
  };
}

test("LAION's good captions go to Milvus, under their hashes", async () => {
  const hub = await startHub(join(modelsFolder(), 'hub'));
  onTestFinished(hub.stop);
  await promisify(execFile)(process.execPath, [
    join(ROOT, 'examples/laion/make-sample.js'),
    join(folder, 'data'),
  ]);
  const env = { PREPARED: 'prepared', HF_ENDPOINT: hub.url, HF_HUB_OFFLINE: '', VECFERRY_MODELS: folder };
  await example('laion/1-prepare.yaml', env)('sync');
  const { rows } = await example('laion/2-milvus.yaml', env)('sync');
  await milvus.python(
    `
    good = [row for row in pq.read_table(path).to_pylist() if None not in row.values()]
    good = sorted((row["hash"], row["text"]) for row in good if row["aesthetic"] > 7 and row["pwatermark"] < 0.8 and row["punsafe"] < 0.5)
    same([(row["hash"], row["text"]) for row in rows(client, "laion", "hash")], good)
    assert written == len(good) > 5`,
    { path: join(folder, 'prepared'), written: rows.written },
  );
});

test('MySQL to embed_text to Milvus: a paraphrase finds its row, and editing one row embeds one row', async () => {
  const hub = await startHub(join(modelsFolder(), 'hub'));
  onTestFinished(hub.stop);
  const run = example('embed-products.yaml', {
    HF_ENDPOINT: hub.url,
    HF_HUB_OFFLINE: '',
    VECFERRY_MODELS: folder,
  });
  await mysql.sql(
    'CREATE TABLE products (id BIGINT PRIMARY KEY, title VARCHAR(100) NOT NULL, description TEXT)',
    `INSERT INTO products VALUES (1, 'Umbrella', 'Folds small and keeps the rain off'), (2, 'Kettle', 'Boils water fast'),
       (3, 'Running shoes', 'Light trainers for the road'), (4, 'Desk lamp', NULL)`,
    "INSERT INTO products SELECT seq + 10, CONCAT('Screw no. ', seq), 'Zinc plated' FROM numbers WHERE seq < 200",
  );
  const search = async (query: string) => {
    const encode = 'result = st.SentenceTransformer(model).encode(query).tolist()';
    const vector = await modelPython(encode, { model: join(modelsFolder(), 'minilm'), query });
    return milvus.python(
      'result = client.search("products", [vector], limit=1, consistency_level="Strong")[0][0]["id"]',
      { vector },
    );
  };
  const embedded = ({ steps }) => steps[1].embedded;

  expect(embedded(await run('sync'))).toBe(204);
  expect(await search('footwear for jogging')).toBe(3);
  expect(await search('something so that I stay dry in bad weather')).toBe(1);

  await mysql.sql("UPDATE products SET title = 'Tent', description = 'Sleeps two campers' WHERE id = 2");
  expect(embedded(await run('plan'))).toBe(1);
  const edited = await run('sync');
  expect([embedded(edited), edited.rows.written, edited.rows.unchanged]).toEqual([1, 1, 203]);
  expect(await search('shelter for a night outdoors')).toBe(2);

  expect(await run('verify', '--recall')).toMatchObject({
    rows: { matching: 204 },
    checked_by_ledger: ['vector'],
    recall: [{ column: 'vector', recall: expect.closeTo(1, 1) }],
  });
});

test('Milvus to pca to Milvus: the digits as scikit-learn projects them, and a query finds its own', async ({
  skip,
}) => {
  const path = sharedFile('digits/digits.lance', skip);
  await syncAndVerify(path, milvus.at('digits'), {
    'source.columns': 'id,digit,vector',
    'target.metric': 'L2',
  });
  const run = example('shrink-digits.yaml');
  const { rows, steps } = await run('sync');
  await run('verify');
  const stored = await milvus.python(`
    same(client.describe_index("digits_16", "vector")["metric_type"], "L2")
    result = [[float(value) for value in row["vector"]] for row in rows(client, "digits_16")]`);
  const { variance, query } = await modelPython(
    `
    pixels, model = matrix(path), decomposition.PCA(16, svd_solver="full")
    np.testing.assert_allclose(stored, model.fit_transform(pixels), atol=1e-5)
    result = {"variance": model.explained_variance_ratio_.sum(), "query": pixels[42].tolist()}`,
    { path, stored },
  );
  expect(rows.written).toBe(1797);
  expect(steps).toMatchObject([{ input_dims: 64, dims: 16, variance_kept: expect.closeTo(variance, 9) }]);

  const vector = [...(await loadPca(join(folder, 'digits-pca.json'))).project(query)];
  expect(vector).toEqual(stored[42]);
  await milvus.python('same(client.search("digits_16", [vector], limit=1)[0][0]["id"], 42)', { vector });
});

test('with --follow, a document that the binlog shows shortened loses its chunks in Milvus', async () => {
  const endpoint = await startEndpoint();
  onTestFinished(endpoint.stop);
  await mysql.sql(
    'CREATE TABLE docs (id BIGINT PRIMARY KEY, body TEXT)',
    "INSERT INTO docs SELECT seq, 'The first sentence. The second sentence.' FROM numbers WHERE seq < 3",
  );
  const job = stepJob(
    [
      { chunk: { input: 'body', size: 24, overlap: 0 } },
      { embed_text: { input: 'body', model: 'm', endpoint: endpoint.url } },
    ],
    { source: { uri: mysql.at('docs'), changes: 'binlog' }, target: milvus.at('chunks') },
  );
  const { child, output, done } = job.start(['sync', '--follow']);
  onTestFinished(() => void child.kill('SIGKILL'));
  await vi.waitUntil(() => output.stderr.includes('following it'), 120_000);
  await mysql.sql("UPDATE docs SET body = 'Brief.' WHERE id = 1", 'DELETE FROM docs WHERE id = 2');
  const keys = () =>
    milvus.python('result = [row["chunk_id"] for row in rows(client, "chunks", "chunk_id")]');
  await vi.waitFor(async () => expect(await keys()).toEqual(['0#0', '0#1', '1#0']), 60_000);
  child.kill('SIGINT');
  expect((await done).code).toBe(0);
  expect(endpoint.embedded).toEqual(['The first sentence.', 'The second sentence.', 'Brief.']);
  await job.expect(0, 'verify');
});

test("the docs' SQL gives an account all that reading the binlog needs", async () => {
  const blocks = PAGES.flatMap((page) => page.blocks).filter(({ language }) => language === 'sql');
  await mysql.sql(
    'CREATE DATABASE shop',
    'CREATE TABLE shop.products (id BIGINT PRIMARY KEY) SELECT 1 AS id',
    'CREATE TABLE shop._vecferry_marks (mark BLOB)',
    'CREATE USER app',
    ...blocks.flatMap(({ text }) => text.split(';\n')).filter(Boolean),
  );
  const source = `mysql://app@127.0.0.1:${mysql.port}/shop/products`;
  const args = ['sync', source, 'granted.lance', '--set', 'source.changes=binlog', '--json'];
  expect((await start(args).done).json).toMatchObject({ status: 'ok', rows: { written: 1 } });
});
