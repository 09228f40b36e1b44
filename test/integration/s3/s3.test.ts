import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { beforeAll, expect, onTestFinished, test } from 'vitest';
import { createRetry } from '../../../src/engine/retry.js';
import { openBucket } from '../../../src/storage/s3.js';
import { listAll, putFile } from '../../../src/storage/store.js';
import { startHttpProxy } from '../../servers/http-proxy.js';
import { freePort } from '../../servers/process.js';
import { DOMAIN, startOtherS3, startS3 } from '../../servers/s3.js';
import { badLink, type LinkFault, shortenWaits } from '../../support/bad-link.js';
import { folder, inProcess, ROOT, run, save, start } from '../../support/command.js';
import { python } from '../../support/oracle.js';
import { syncAndVerify, syncAndVerifyApart, useServer } from '../../support/server.js';

const [s3, other] = [useServer(startS3), useServer(startOtherS3)];

/** Python with boto3 as `bucket` and pyarrow's file system as `files`. */
function onS3(code: string, args = {}, { options } = s3) {
  const prelude = `
    import pyarrow.fs
    os.chdir(folder)
    keys = options["access_key_id"], options["secret_access_key"]
    bucket = s3_client(options)
    files = pyarrow.fs.S3FileSystem(access_key=keys[0], secret_key=keys[1], endpoint_override=options["endpoint"], region="us-east-1")
    ${code.trim()}`;
  return python(prelude, { ...args, options, folder });
}

async function behindProxy(intercept?) {
  const proxy = await startHttpProxy(s3.port, intercept);
  onTestFinished(proxy.stop);
  return { calls: proxy.calls, port: proxy.port, options: { ...s3.options, endpoint: proxy.endpoint } };
}

/** The store itself, with the failures that it has retried. */
async function storeBehind(intercept) {
  const { calls, options } = await behindProxy(intercept);
  const [{ signal }, retried] = [new AbortController(), []];
  const retry = createRetry(5000, signal, ({ message }) => retried.push(message));
  const store = await openBucket('lake', options, { signal, retry } as never);
  onTestFinished(() => store.close());
  return { store, calls, retried };
}

beforeAll(() =>
  onS3(`
    wide = pa.FixedSizeListArray.from_arrays(pa.array(np.random.default_rng(1).standard_normal(6000 * 768, "f4")), 768)
    pq.write_table(pa.table({"id": range(6000), "vector": wide}), "wide.parquet")
    bucket.upload_file("wide.parquet", "lake", "in/wide.parquet")
    items("items.lance", 50)`),
);

test('a large file goes up in parts, through throttling and lost replies', async () => {
  const isFirst = (call, calls, pattern) => {
    const matches = ({ method, url }) => pattern.test(`${method} ${url}`);
    return matches(call) && !calls.some(matches);
  };
  const { calls, options } = await behindProxy((call, earlier) => {
    if (isFirst(call, earlier, /^PUT .*partNumber=2/)) {
      return { status: 503, code: 'SlowDown' };
    }
    return isFirst(call, earlier, /^POST .*uploadId/)
      ? 'lose'
      : isFirst(call, earlier, /^GET \/lake\/in\//)
        ? 'cut'
        : undefined;
  });
  const synced = await syncAndVerify('s3://lake/in/wide.parquet', 's3://lake/out/猫 +%.parquet', {
    'source.s3': options,
    'target.s3': options,
  });
  expect(synced.retries).toBe(3);
  expect(calls.filter(({ url }) => url.includes('partNumber'))).toHaveLength(4);
  await onS3(
    `same_table(pq.read_table("lake/out/猫 +%.parquet", filesystem=files), pq.read_table("wide.parquet"))`,
  );
});

test('a request or a body that stalls halfway is sent again on a new connection', async () => {
  const faults: LinkFault[] = [
    ['stall', ({ text }) => text.startsWith('PUT')],
    ['stall', ({ replyBytes }) => replyBytes > 500_000],
  ];
  const endpoint = `http://127.0.0.1:${await badLink(s3.port, ...faults)}`;
  // The SDK starts a socket's time-out after 3 s.
  shortenWaits((ms) => ms === 3000 || ms === 60_000);
  const { signal } = new AbortController();
  const retry = createRetry(60_000, signal, () => {});
  const store = await openBucket('lake', { ...s3.options, endpoint }, { signal, retry } as never);
  onTestFinished(() => store.close());
  const bytes = Buffer.alloc(1_000_000, 'stalled');
  await store.put('stalled', bytes);
  expect((await store.read(await store.stat('stalled'), 0, bytes.length)).equals(bytes)).toBe(true);
  await onS3(
    `assert bucket.get_object(Bucket="lake", Key="stalled")["Body"].read() == (b"stalled" * 150000)[:1000000]`,
  );
});

test('only the bytes of the wanted columns are fetched', async () => {
  const { calls, options } = await behindProxy();
  const synced = await run('sync', 's3://lake/in/wide.parquet', 'ids.parquet', {
    'source.s3': options,
    'source.columns': 'id',
  });
  expect(synced.json.rows.written).toBe(6000);
  expect(calls.reduce((sum, call) => sum + call.replyBytes, 0)).toBeLessThan(200_000);
});

test('a listing of several pages gives every file, with credentials from the environment or a profile', async () => {
  await onS3(`
    from concurrent.futures import ThreadPoolExecutor
    put = lambda n: bucket.put_object(Bucket="lake", Key=f"paged/day={n % 3}/{n}.csv", Body=f"id\\n{n}\\n".encode())
    list(ThreadPoolExecutor(8).map(put, range(1100)))`);
  const synced = await start(['sync', 's3://lake/paged/**/*.csv', 'paged.parquet'], { env: s3.env }).done;
  expect(synced.code, synced.stderr).toBe(0);
  await onS3(
    `same(pq.read_table("paged.parquet").sort_by("id").to_pylist(), [{"id": n, "day": n % 3} for n in range(1100)])`,
  );

  const { endpoint, access_key_id: key, secret_access_key: secret } = s3.options;
  save(
    'aws-config',
    `[profile lake]\nendpoint_url = ${endpoint}\naws_access_key_id = ${key}\naws_secret_access_key = ${secret}\n`,
  );
  const env = { AWS_CONFIG_FILE: join(folder, 'aws-config'), AWS_ENDPOINT_URL: 'http://127.0.0.1:1' };
  const shown = await start(['inspect', 's3://lake/in/wide.parquet', '--set', 's3.profile=lake', '--json'], {
    env,
  }).done;
  expect(shown.json.row_count).toBe(6000);
});

test('one job reads from one endpoint and writes to another, in virtual-hosted style', async () => {
  const proxy = await startHttpProxy(other.port);
  onTestFinished(proxy.stop);
  const target = { ...other.options, endpoint: `http://${DOMAIN}:${proxy.port}`, addressing: 'virtual' };
  const job = {
    source: { uri: 's3://lake/in/wide.parquet', s3: s3.options },
    target: { uri: 's3://lake/in/wide.parquet', s3: target },
  };
  const env = { NODE_OPTIONS: `--import=${join(ROOT, 'test/support/localhost-names.js')}` };
  const synced = await start(['sync', save('two.yaml', JSON.stringify(job))], { env }).done;
  expect(synced.code, synced.stderr).toBe(0);
  expect(new Set(proxy.calls.map(({ headers }) => headers.host))).toEqual(
    new Set([`lake.${DOMAIN}:${proxy.port}`]),
  );
  await onS3(`same(pq.read_metadata("lake/in/wide.parquet", filesystem=files).num_rows, 6000)`, {}, other);
});

test("server-side encryption is asked for, and a customer's key is needed to read", async () => {
  const { calls, options } = await behindProxy();
  await run(
    'sync',
    'items.lance',
    'parquet:s3://lake/kms/',
    { 'target.s3': { ...options, sse: 'aws:kms', sse_kms_key_id: 'alias/lake' } },
    '--set',
    'retry_for=1ms',
  );
  expect(calls.find(({ method }) => ['PUT', 'POST'].includes(method)).headers).toMatchObject({
    'x-amz-server-side-encryption': 'aws:kms',
    'x-amz-server-side-encryption-aws-kms-key-id': 'alias/lake',
  });

  const key = Buffer.alloc(32, 7).toString('base64');
  await syncAndVerifyApart('wide.parquet', 's3://lake/secret.parquet', {
    'target.s3': { ...s3.options, sse_customer_key: key },
  });
  expect(
    (await run('sync', 's3://lake/secret.parquet', 'no.parquet', { 'source.s3': s3.options })).code,
  ).toBe(2);
  await onS3(`
    body = bucket.get_object(Bucket="lake", Key="secret.parquet", SSECustomerAlgorithm="AES256", SSECustomerKey=bytes([7] * 32))["Body"]
    same_table(pq.read_table(pa.BufferReader(body.read())), pq.read_table("wide.parquet"))`);
});

test('a killed run publishes nothing, and the next one clears its uploads', async () => {
  const words = ['sync', 'wide.parquet', 'parquet:s3://lake/killed/', '--set', 'target.file_size=2MB'];
  const state = () =>
    onS3(
      `listings = [(bucket.list_objects_v2, "Contents"), (bucket.list_multipart_uploads, "Uploads")]
    result = [len(call(Bucket="lake", Prefix="killed/").get(name, [])) for call, name in listings]`,
    );
  const { child, done } = start([...words, '--set', 'target.max_rate=2MB/s'], { env: s3.env });
  while ((await state())[1] < 2) {
    await sleep(50);
  }
  child.kill('SIGKILL');
  await done;
  expect((await state())[0]).toBe(0);
  expect((await start(words, { env: s3.env }).done).code).toBe(0);
  expect((await state())[1]).toBe(0);
  await onS3(`same_table(pq.read_table("lake/killed", filesystem=files), pq.read_table("wide.parquet"))`);
});

test('a wrong bucket, key or endpoint is named at once, with no secret', async () => {
  const closed = `http://127.0.0.1:${await freePort()}`;
  for (const [target, change, code, message] of [
    ['s3://pond/x.parquet', {}, 2, 'there is no bucket "pond"'],
    ['s3://lake/x.csv', { secret_access_key: 'wrong-secret' }, 2, 'did not accept the S3 credentials'],
    ['s3://lake/x.jsonl', { endpoint: closed }, 1, `cannot reach s3://lake/ at ${closed}`],
    ['s3://lake/x.parquet', { access_key_id: '', secret_access_key: '' }, 2, 'found no S3 credentials'],
  ] as const) {
    const result = await run(
      'sync',
      'items.lance',
      target,
      { 'target.s3': { ...s3.options, ...change } },
      '--verbose',
    );
    expect([result.code, result.json.error.message]).toEqual([code, expect.stringContaining(message)]);
    expect(result.stdout + result.stderr).not.toMatch(/wrong-secret|test-secret/);
  }
});

test("a bucket's region is learnt once, and Lance is told of it", async () => {
  const isAtHome = ({ headers }) => headers.authorization.includes('/eu-north-1/s3/');
  const moved = { status: 301, code: 'PermanentRedirect', headers: { 'x-amz-bucket-region': 'eu-north-1' } };
  const { calls, options } = await behindProxy((call) => (isAtHome(call) ? undefined : moved));
  const synced = await run('sync', 'items.lance', 's3://lake/moved.lance', { 'target.s3': options });
  expect(synced.json.rows.written).toBe(50);
  const shown = await inProcess(
    'inspect',
    's3://lake/moved.lance',
    '--json',
    '--set',
    `s3=${JSON.stringify(options)}`,
  );
  expect(shown.json.row_count).toBe(50);
  expect(calls.filter((call) => !isAtHome(call)).map(({ url }) => /max-keys=1\b/.test(url))).toEqual([
    true,
    true,
  ]);
});

test('a bucket with Object Lock gets the checksums that it asks for', async () => {
  const message = 'Content-MD5 OR x-amz-checksum- HTTP header is required for Put Part requests';
  const lacksDigest = ({ method, headers }) => method === 'PUT' && !headers['content-md5'];
  const { store, calls } = await storeBehind(
    (call) => lacksDigest(call) && { status: 400, code: 'InvalidRequest', message },
  );
  await putFile(store, 'locked/parts', Buffer.alloc(5000, 1));
  await store.put('locked/whole', Buffer.from('abc'));
  expect((await listAll(store, 'locked')).map(({ size }) => size)).toEqual([5000, 3]);
  expect(calls.filter(lacksDigest)).toHaveLength(1);
});

test('a store without If-None-Match is written in its own way, or refused', async () => {
  const imitate = (server: string, versioning = '') =>
    storeBehind(({ url, headers }, earlier) => {
      const forbids = (call) => call.url === url && call.headers['x-oss-forbid-overwrite'] === 'true';
      if (headers['if-none-match']) {
        return { status: 400, code: 'NotImplemented', headers: { server } };
      }
      if (url.includes('versioning')) {
        return { status: 200, body: `<VersioningConfiguration>${versioning}</VersioningConfiguration>` };
      }
      return forbids({ url, headers }) && earlier.some(forbids) && { status: 409, code: 'FileAlreadyExists' };
    });
  const { store } = await imitate('AliyunOSS');
  expect(await store.create('oss/once', Buffer.from('first'))).toBe(true);
  expect(await store.create('oss/once', Buffer.from('the second'))).toBe(false);
  for (const [other, message] of [
    [await imitate('AliyunOSS', '<Status>Suspended</Status>'), 'in a bucket with versioning'],
    [await imitate('Other'), 'has no conditional writes, which s3://lake/oss/once needs'],
  ] as const) {
    await expect(other.store.create('oss/once', Buffer.from('the third'))).rejects.toThrow(message);
  }
  expect((await store.stat('oss/once')).size).toBe(5);
});

test.for([
  ['PUT', { status: 403, code: 'RequestTimeTooSkewed' }, undefined],
  ['PUT', { status: 408, body: '' }, undefined],
  ['POST .*uploadId', { status: 200, code: 'InternalError' }, undefined],
  ['POST .*uploadId', { status: 200, code: 'InvalidPart' }, 'refused the parts of s3://lake/faults/x'],
  ['PUT', { status: 404, code: 'NoSuchUpload' }, 'was removed before it was complete'],
  ['POST', { status: 501, code: 'NotImplemented' }, 'cannot write s3://lake/faults/x: NotImplemented'],
  ['PUT', { status: 400, code: 'ExpiredToken' }, 'have expired'],
  ['GET /lake/faults', { status: 403, code: 'InvalidObjectState' }, 's3://lake/faults/x is archived'],
] as const)('%s answered with %j is retried only if that can help', async ([request, reply, message]) => {
  const matches = ({ method, url }) => new RegExp(`^${request}`).test(`${method} ${url}`);
  const { store, retried } = await storeBehind(
    (call, earlier) => matches(call) && !earlier.some(matches) && reply,
  );
  const read = putFile(store, 'faults/x', Buffer.alloc(5000, 7)).then(async () =>
    store.read(await store.stat('faults/x'), 4999, 5000),
  );
  await (message ? expect(read).rejects.toThrow(message) : expect(read).resolves.toEqual(Buffer.of(7)));
  expect(retried).toHaveLength(message ? 0 : 1);
});

test('a listing goes on past an empty page, and a 404 is no failure of a removal', async () => {
  const page = (rest: string) => ({ status: 200, body: `<ListBucketResult>${rest}</ListBucketResult>` });
  const { store, calls } = await storeBehind(({ method, url }) => {
    if (method === 'DELETE') {
      return { status: 404, code: 'NoSuchKey' };
    }
    return url.includes('continuation-token=next')
      ? page('<IsTruncated>false</IsTruncated><Contents><Key>in/a</Key><Size>1</Size></Contents>')
      : page('<IsTruncated>true</IsTruncated><NextContinuationToken>next</NextContinuationToken>');
  });
  expect(await listAll(store, 'in')).toMatchObject([{ path: 'in/a', size: 1 }]);
  await store.remove(['in/gone']);
  expect(calls.at(-1).method).toBe('DELETE');
});
