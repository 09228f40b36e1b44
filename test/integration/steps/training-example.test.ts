// The jobs in examples/training/ as they are, on S3, and the loader and the docs' PyTorch lines on what they write.
import { cpSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { GetObjectCommand, ListObjectsV2Command, PutObjectCommand, S3Client } from '@aws-sdk/client-s3';
import { openLoader } from 'vecferry';
import { beforeAll, expect, onTestFinished, test } from 'vitest';
import { startHttpProxy } from '../../servers/http-proxy.js';
import { BUCKET, startS3 } from '../../servers/s3.js';
import { folder, ROOT, save, start } from '../../support/command.js';
import { withPictures } from '../../support/pictures.js';
import { useServer } from '../../support/server.js';

const s3 = useServer(startS3);
const LAKE = `s3://${BUCKET}/vlm`;
const PHOTOS = [['circle.jpg', 'square.JPG', 'triangle.png'], ['ring.jpeg', 'bar.jpg'], ['diamond.jpg']];
const PLANES = 3 * 224 * 224;

const own = (name: string) => readFileSync(join(ROOT, 'examples/training', name));
const TEXTS = JSON.parse(String(own('docs.json'))).map(({ text }) => text);
let client: S3Client;

const put = (name: string, Body: Buffer) =>
  client.send(new PutObjectCommand({ Bucket: BUCKET, Key: `vlm/${name}`, Body }));

async function hexRows() {
  const { Body } = await client.send(
    new GetObjectCommand({ Bucket: BUCKET, Key: 'vlm/out/hex/train.jsonl' }),
  );
  return (await Body!.transformToString())
    .trimEnd()
    .split('\n')
    .map((line) => JSON.parse(line));
}

async function run(command: string, job: string, env = {}, flags: string[] = []) {
  const { code, json, stderr } = await start([command, job, '--json', ...flags], {
    env: { ...s3.env, LAKE, ...env },
  }).done;
  expect(code, stderr + JSON.stringify(json)).toBe(0);
  return json;
}

async function firstBatch(location, options = {}) {
  const loader = await openLoader(location, { batchSize: 3, cwd: folder, ...options });
  onTestFinished(() => loader.close());
  return (await loader.batches()[Symbol.asyncIterator]().next()).value;
}

beforeAll(async () => {
  cpSync(join(ROOT, 'examples/training'), folder, {
    recursive: true,
    filter: (path) => !/\/(out|\.vecferry)$/.test(path),
  });
  const credentials = {
    accessKeyId: s3.options.access_key_id,
    secretAccessKey: s3.options.secret_access_key,
  };
  client = new S3Client({ endpoint: s3.endpoint, region: 'us-east-1', forcePathStyle: true, credentials });
  for (const name of ['docs.json', ...PHOTOS.flat().map((photo) => `photos/${photo}`)]) {
    await put(name, own(name));
  }
  return () => client.destroy();
});

test('three jobs take three documents from S3 to hex, and a changed photo is the only one fetched again', async () => {
  const proxy = await startHttpProxy(s3.port);
  onTestFinished(proxy.stop);
  await run('sync', '1-images.yaml', { AWS_ENDPOINT_URL: proxy.endpoint });
  await run('sync', '2-docs.yaml');
  await run('sync', '3-set.yaml');
  const expected = TEXTS.map((instruction, row) => ({
    instruction,
    input: PHOTOS[row].map((name) => own(`photos/${name}`).toString('hex')),
    output: '',
  }));
  expect(JSON.stringify(await hexRows())).toBe(JSON.stringify(expected));

  await put('photos/bar.jpg', own('photos/circle.jpg'));
  onTestFinished(async () => void (await put('photos/bar.jpg', own('photos/bar.jpg'))));
  proxy.calls.length = 0;
  await run('sync', '1-images.yaml', { AWS_ENDPOINT_URL: proxy.endpoint });
  const fetched = proxy.calls.map(({ url }) => /\/photos\/([^?]+)/.exec(url)?.[1]).filter(Boolean);
  expect(fetched).toEqual(['bar.jpg']);
  await run('sync', '3-set.yaml');
  expected[1].input[1] = expected[0].input[0];
  expect(await hexRows()).toEqual(expected);
  expect((await run('verify', '3-set.yaml')).rows.matching).toBe(3);

  // The same folder as a set with image files, of which two rows now share one.
  const asFiles = ['--set', 'target.image_encoding=file'];
  await run('sync', '3-set.yaml', {}, asFiles);
  expect((await run('verify', '3-set.yaml', {}, asFiles)).rows.matching).toBe(3);
  const listed = await client.send(
    new ListObjectsV2Command({ Bucket: BUCKET, Prefix: 'vlm/out/hex/images/' }),
  );
  expect(listed.Contents).toHaveLength(5);
});

test("one job writes a set, of which the loader and the docs' PyTorch lines give the same batch", async () => {
  await run('sync', 'one-job.yaml');
  await run('sync', 'one-job.yaml', { LAKE: '' });
  const batch = await firstBatch({ uri: `training:${LAKE}/out/set`, s3: s3.options });
  expect(batch).toMatchObject({ texts: TEXTS, shape: [3, 3, 3, 224, 224], broken: 0 });
  expect([...batch.mask]).toEqual([1, 1, 1, 1, 1, 0, 1, 0, 0]);
  expect(batch.pixels).toBeInstanceOf(Float32Array);
  expect(batch.pixels.subarray(7 * PLANES).some(Boolean)).toBe(false);

  const lines = /```python\n(.*?)```/s.exec(readFileSync(join(ROOT, 'docs/loader.md'), 'utf8'))![1];
  await withPictures(
    `
    exec(lines)
    (texts, pixels, mask), = loader
    assert (texts, mask.flatten().tolist()) == (our_texts, our_mask)
    errors = np.abs(np.fromfile(ours, "f4").reshape(pixels.shape) - pixels.numpy()).mean((2, 3, 4))
    assert errors.max() < 0.005, errors
    `,
    {
      lines,
      our_texts: batch.texts,
      our_mask: [...batch.mask],
      ours: save('pixels', Buffer.from(batch.pixels.buffer)),
    },
  );
});

test('the loader masks broken images, shuffles by seed and epoch, and shares rows among ranks', async () => {
  await withPictures(`
    first = [picture(row, mode=["RGB", "L", "CMYK"][row % 3]) for row in range(50)]
    second = [None, b"junk", picture(0, size=(640, 480))[:2000], picture(1, "PNG", mode="RGBA")] + [None] * 46
    table = pa.table({"id": range(50), "text": [f"row {row}" for row in range(50)], "a": first, "b": second})
    lance.write_dataset(table, "rows.lance", max_rows_per_file=16).delete("id = 49")
    import pyarrow.parquet
    pa.parquet.write_table(table.slice(0, 49), "rows.parquet")
  `);
  const batch = await firstBatch('rows.lance', { batchSize: 4, width: 8, height: 6, columns: ['id'] });
  expect(batch).toMatchObject({ shape: [4, 2, 3, 6, 8], broken: 2, columns: { id: [0n, 1n, 2n, 3n] } });
  const isLit = (slot: number) => Number(batch.pixels.subarray(144 * slot, 144 * (slot + 1)).some(Boolean));
  expect([...batch.mask]).toEqual([1, 0, 1, 0, 1, 0, 1, 1]);
  expect([...batch.mask.keys()].map(isLit)).toEqual([...batch.mask]);

  const epoch = async (location: string, options: object, number = 0) => {
    const loader = await openLoader(location, { cwd: folder, batchSize: 8, width: 4, height: 4, ...options });
    const rows: string[] = [];
    for await (const { texts, pixels } of loader.batches(number)) {
      rows.push(...texts.map((text, row) => `${text} ${pixels[96 * row]}`));
    }
    await loader.close();
    return rows;
  };
  const [plain, shuffled] = [await epoch('rows.lance', {}), await epoch('rows.lance', { shuffle: true })];
  expect(plain.map((row) => Number(row.split(' ')[1]))).toEqual([...Array(49).keys()]);
  expect(shuffled).not.toEqual(plain);
  expect(shuffled.toSorted()).toEqual(plain.toSorted());
  expect(await epoch('rows.parquet', { shuffle: true, prefetch: 0 })).toEqual(shuffled);
  expect(await epoch('rows.lance', { shuffle: true }, 1)).not.toEqual(shuffled);
  expect(await epoch('rows.lance', { shuffle: true, seed: 1 })).not.toEqual(shuffled);
  const ranks = [0, 1, 2].map((rank) => epoch('rows.lance', { shuffle: true, rank, worldSize: 3 }));
  expect((await Promise.all(ranks)).flat()).toEqual(shuffled);

  await expect(firstBatch('rows.lance', { batch_size: 2 })).rejects.toThrow('did you mean "batchSize"');
  await expect(firstBatch('rows.lance', { images: ['text'] })).rejects.toThrow('"text" is string');
});
