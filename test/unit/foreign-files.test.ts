// `init --from`, through the built command.
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { parse } from 'yaml';
import { folder, fresh, ROOT, save, start, vecferry } from '../support/command.js';

const sample = (name: string) => readFileSync(join(ROOT, 'test/fixtures/foreign', name), 'utf8');
const [MIGRATION, SPARK] = [sample('migration.yaml'), sample('spark.properties')];

/** Converts a file, expects the job to hold no secret and to pass check, and gives it with what was left behind. */
async function convert(name: string, content: string | Buffer, ...words: string[]) {
  const output = `${fresh().name}.yaml`;
  const { json, stderr } = await vecferry(
    'init',
    '--from',
    save(name, content),
    ...words,
    '--output',
    output,
    '--json',
  );
  expect(json.status, stderr).toBe('ok');
  const text = readFileSync(join(folder, output), 'utf8');
  expect(text + JSON.stringify(json)).not.toContain('-secret');
  for (const { place, setting, reason } of json.not_carried) {
    expect(text).toContain(`#   ${place} ${setting}: ${reason}\n`);
  }
  const env = Object.fromEntries(json.variables.map((variable) => [variable, 'x']));
  expect(await start(['check', output], { env }).done).toMatchObject({ code: 0, stderr: '' });
  return { job: parse(text), left: json.not_carried.map(({ setting }) => setting), json };
}

test('a milvus-migration file becomes a job, and each setting left behind is named', async () => {
  const { job, left, json } = await convert('migration.yaml', MIGRATION);
  expect(job).toEqual({
    source: {
      uri: 'milvus://old.example:19530/shop/books',
      user: 'reader',
      password: '${SOURCE_PASSWORD}',
      columns: ['id', 'vector'],
    },
    target: {
      uri: 'milvus+https://new.example:19532/books_v2',
      user: 'writer',
      password: '${TARGET_PASSWORD}',
    },
    mode: 'upsert',
  });
  expect(left).toEqual([
    'dumper.worker.reader.bufferSize',
    'meta.version',
    'meta.fields',
    'meta.milvus.shardNum',
    'meta.milvus.autoId',
    'source.milvus2x.grpc.maxCallRecvMsgSize',
    'target.milvus2x.databse',
  ]);
  expect(json.not_carried.at(-1)).toMatchObject({
    place: 'migration.yaml:32',
    reason: expect.stringContaining('did you mean "target.milvus2x.database"?'),
  });
  const { stdout } = await vecferry('init', '--from', 'migration.yaml', 'shown.yaml');
  expect(stdout).toContain('not carried over:\n  migration.yaml:6 dumper.worker.reader.bufferSize: batches');

  const saved = Buffer.from(`\ufeff${MIGRATION.toLowerCase().replaceAll('\n', '\r\n')}`, 'utf16le');
  expect((await convert('windows.YML', saved)).job).toEqual(job);
});

test('Spark options of the first generation become a job that writes to Milvus', async () => {
  const { job, left } = await convert('spark.properties', SPARK, 'lake/books.lance', '--max-rejects', '5');
  expect(job).toEqual({
    source: { uri: 'lake/books.lance' },
    target: {
      uri: 'milvus+https://milvus.example:19531/shop/books',
      user: 'writer',
      password: '${TARGET_PASSWORD}',
      tls: { ca: 'certs/server.pem', server_name: 'milvus.internal' },
      partition: 'spring',
      types: { embedding: 'float_vector(768)' },
    },
    key: 'isbn',
    mode: 'upsert',
    max_rejects: '5',
  });
  expect(left).toEqual(['milvus.insertMaxBatchSize', 'milvus.storage.password', 'spark.executor.memory']);
});

test('the word milvus says which end the file names', async () => {
  const { job, left } = await convert('spark.properties', SPARK, 'milvus->books.csv');
  expect(job).toMatchObject({
    source: { partitions: 'spring', user: 'writer' },
    target: { uri: 'books.csv' },
  });
  expect(left).toContain('milvus.collection.vectorDim');
});

test('options of the second generation that read make Milvus the source', async () => {
  const lines = [
    'MILVUS.URI="https://cluster.example/shop"',
    'milvus.token=old-secret',
    'milvus.token=new-secret',
    'milvus.collection.name = books  ',
    'milvus.database.name=',
    'milvus.filter=title == "caf\\u00e9 ${x}"',
    'milvus.client.pem=client.pem',
    'milvus.client.key=client.key',
    'milvus.segment.id=45',
    'fs.access_key_value=fs-secret',
  ];
  const { job, left } = await convert('options.txt', lines.join('\n'));
  expect(job).toEqual({
    source: {
      uri: 'milvus+https://cluster.example/shop/books',
      token: '${SOURCE_TOKEN}',
      tls: { cert: 'client.pem', key: 'client.key' },
      where: 'title == "café $${x}"',
    },
    target: { uri: 'books.parquet' },
  });
  expect(left).toEqual(['milvus.token', 'milvus.segment.id', 'fs.access_key_value']);
});

test.for([
  [
    'm.yaml',
    MIGRATION.replace('workMode: milvus2x', 'workMode: faiss'),
    'm.yaml:4 dumper.worker.workMode is faiss',
  ],
  [
    'm.yaml',
    MIGRATION.replace('old.example:19530', '{host}'),
    'm.yaml:20 source.milvus2x.endpoint must be one value',
  ],
  ['m.yaml', MIGRATION.replace('  collection: books\n', ''), 'm.yaml meta.collection is missing'],
  ['m.yaml', MIGRATION, 'm.yaml names both ends', 'a.lance'],
  ['m.yaml', 'source: a.lance\n', 'has neither dumper.worker.workMode nor milvus.* options'],
  [
    's.properties',
    `${SPARK}milvus.uri=http://root:uri-secret@h`,
    "s.properties:19 milvus.uri is not a server's address",
  ],
  ['s.properties', `${SPARK}milvus.collection.name=a/b`, 'is not a name that Milvus allows'],
  ['s.properties', SPARK, 'the word milvus stands for it', 'a.lance->b.lance'],
])('%s is refused: $2', async ([name, content, message, ...words]) => {
  const { code, stderr } = await vecferry('init', '--from', save(name, content), ...words);
  expect([code, stderr]).toEqual([2, expect.stringContaining(message)]);
  expect([stderr.includes('-secret'), existsSync(join(folder, 'job.yaml'))]).toEqual([false, false]);
});
