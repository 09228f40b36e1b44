// Lance tables on SeaweedFS, written and read by pylance on the other side.
import { beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { startHttpProxy } from '../../servers/http-proxy.js';
import { freePort } from '../../servers/process.js';
import { BUCKET, DOMAIN, startOtherS3, startS3 } from '../../servers/s3.js';
import { fresh, run, save, start } from '../../support/command.js';
import { python } from '../../support/oracle.js';
import { repeats } from '../../support/repeats.js';
import { syncAndVerify, useServer } from '../../support/server.js';

const [s3, other] = [useServer(startS3), useServer(startOtherS3)];

/** Python with `remote`, the storage options of a server, and `client`, its boto3 client. */
function onS3(code: string, args = {}, server = s3) {
  const start = `
    remote = {**settings, 'allow_http': 'true', 'region': 'us-east-1'}
    client = s3_client(settings)
    keys = lambda prefix: [item['Key'] for item in client.list_objects_v2(Bucket='${BUCKET}', Prefix=prefix).get('Contents', [])]`;
  return python(start + code, { ...args, settings: server.options });
}

const at = (key: string) => `s3://${BUCKET}/${key}`;

test('a table is created, merged into, deleted from and indexed', async () => {
  const paths = { source: fresh().path, target: at('tables/items.lance') };
  const set = { 'target.s3': s3.options, 'target.index': 'IVF_FLAT', 'target.metric': 'L2' };
  const expectEqual = () =>
    onS3(
      `
    table = lance.dataset(target, storage_options=remote)
    table.validate()
    assert table.to_table().sort_by('id').equals(lance.dataset(source).to_table().sort_by('id'))
    query = lance.dataset(source).to_table(filter='id = 77')['vector'][0].as_py()
    same(table.to_table(nearest={'column': 'vector', 'q': query, 'k': 1}, fast_search=True)['id'].to_pylist(), [77])
    same([key for key in keys('tables/') if 'vecferry' in key and '_vecferry-marks/' not in key], [])
    `,
      paths,
    );
  await python('items(source, 2000, vector=vectors(2000, 2048))', paths);
  await syncAndVerify(paths.source, paths.target, set);
  await expectEqual();
  await python(
    `lance.dataset(source).delete('id % 9 = 0')\nlance.dataset(source).update({'title': "'new'"}, 'id < 50')`,
    paths,
  );
  expect((await syncAndVerify(paths.source, paths.target, set)).rows.deleted).toBe(223);
  await expectEqual();
});

test('a * moves a database, with the metric of each table', async () => {
  await onS3(
    `
    for name, metric in [('a', 'dot'), ('b', 'cosine')]:
        table = write(f'{source}/{name}.lance', {'id': range(9), 'vector': vectors(9)}, storage_options=remote)
        table.create_index('vector', 'IVF_FLAT', metric=metric, num_partitions=1)
    `,
    { source: at('database') },
  );
  const set = { 'source.s3': s3.options, 'target.s3': s3.options };
  await syncAndVerify(at('database/*.lance'), at('database-copy/*.lance'), set);
  await onS3(
    `
    tables = [lance.dataset(f'{target}/{name}.lance', storage_options=remote) for name in 'ab']
    same([table.describe_indices()[0].details['metric_type'] for table in tables], ['DOT', 'COSINE'])
    `,
    { target: at('database-copy') },
  );
});

test.for(['2.0', '2.2'])('blobs of format %s go from one endpoint to another', async (format) => {
  const paths = { source: at(`blobs${format}.lance`), target: at(`blobs${format}.lance`), format };
  const blobs = `[None, b'', b'small', b'x' * 100_000, b'y' * 5_000_000]`;
  await onS3(
    `
    v1 = pa.field('image', pa.large_binary(), metadata={'lance-encoding:blob': 'true'})
    column = (lance.blob_field('image'), lance.blob_array(${blobs})) if format == '2.2' else (v1, pa.array(${blobs}, pa.large_binary()))
    lance.write_dataset(pa.table({'id': range(5)}).append_column(*column), source, data_storage_version=format, storage_options=remote)
    `,
    paths,
  );
  // The environment serves the source, and must not reach the target.
  const settings = ['--set', `target.s3=${JSON.stringify(other.options)}`];
  const env = { ...s3.env, AWS_ENDPOINT_URL_S3: s3.endpoint, AWS_ENDPOINT: s3.endpoint };
  for (const command of ['sync', 'verify']) {
    const { code, stderr } = await start([command, paths.source, paths.target, ...settings], { env }).done;
    expect(code, stderr).toBe(0);
  }
  await onS3(
    `\n    assert lance.dataset(target, storage_options=remote).to_table()['image'].to_pylist() == ${blobs}`,
    paths,
    other,
  );
});

test("the environment's session token does not go with keys from the job", async () => {
  const paths = { source: fresh().path, target: at('token.lance') };
  await python('items(source, 3)', paths);
  const env = { ...other.env, AWS_SESSION_TOKEN: 'of-another-account' };
  for (const command of ['sync', 'verify']) {
    const args = [command, paths.source, paths.target, '--set', `target.s3=${JSON.stringify(s3.options)}`];
    const { code, stderr } = await start(args, { env }).done;
    expect(code, stderr).toBe(0);
  }
});

test.for(['plain-folder', 'my data/猫 1.lance', '100%/a#b?c+d.lance'])('the key %s', async (key) => {
  const [source, copy] = [fresh().path, fresh().path];
  await python('items(source, 3)', { source });
  await syncAndVerify(source, `lance:${at(key)}`, { 'target.s3': s3.options });
  await onS3(
    `
    for name in keys(key + '/'):
        path = copy + name[len(key):]
        os.makedirs(os.path.dirname(path), exist_ok=True)
        client.download_file('${BUCKET}', name, path)
    assert lance.dataset(copy).to_table().equals(lance.dataset(source).to_table())
    `,
    { source, copy, key },
  );
});

test('virtual-hosted style', async () => {
  const { name, path } = fresh();
  await python('items(path, 3)', { path });
  // No name server is asked for the bucket's host: Node is told its address, and Lance takes the server as a proxy.
  const resolver = save(
    'loopback.cjs',
    `const dns = require('node:dns'), { lookup } = dns;
    dns.lookup = (host, ...rest) => lookup(host === '${BUCKET}.${DOMAIN}' ? '127.0.0.1' : 'localhost', ...rest);`,
  );
  const env = {
    NODE_OPTIONS: `--require ./${resolver}`,
    HTTP_PROXY: s3.endpoint,
    http_proxy: s3.endpoint,
    NO_PROXY: '',
    no_proxy: '',
  };
  const options = { ...s3.options, endpoint: `http://${DOMAIN}:${s3.port}`, addressing: 'virtual' };
  for (const command of ['sync', 'verify']) {
    const args = [command, path, at(`${name}.lance`), '--set', `target.s3=${JSON.stringify(options)}`];
    const { code, stderr } = await start(args, { env }).done;
    expect(code, stderr).toBe(0);
  }
  await onS3(`\n    same(lance.dataset(target, storage_options=remote).count_rows(), 3)`, {
    target: at(`${name}.lance`),
  });
});

test.for([
  ['encryption by the server', { sse: 'AES256' }],
  ["encryption with the customer's key", { sse_customer_key: Buffer.alloc(32, 7).toString('base64') }],
] as const)('%s', async ([, more]) => {
  const { name, path } = fresh();
  await python('items(path, 300)', { path });
  const options = { ...s3.options, ...more };
  await syncAndVerify(path, at(`${name}.lance`), { 'target.s3': options, 'target.index': 'IVF_FLAT' });
  const marks = await onS3(
    `
    given = {'SSECustomerAlgorithm': 'AES256', 'SSECustomerKey': base64.b64decode(customer)} if customer else {}
    heads = [client.head_object(Bucket='${BUCKET}', Key=key, **given) for key in keys(name + '.lance/')]
    result = {head.get('ServerSideEncryption') or head.get('SSECustomerAlgorithm') for head in heads}
    `,
    { name, customer: options.sse_customer_key ?? '' },
  );
  expect(marks).toEqual(['AES256']);
});

test('runs that append at once all commit, each as one version', async () => {
  const paths = { source: fresh().path, target: at('shared.lance') };
  await onS3(
    `\n    lance.write_dataset(items(source, 10).to_table(), target, storage_options=remote)`,
    paths,
  );
  const append = () =>
    run('sync', paths.source, paths.target, {
      'target.s3': s3.options,
      mode: 'append',
      key: [],
      state: fresh().name,
    });
  const results = await Promise.all([append(), append(), append(), append()]);
  expect(results.map(({ code, stderr }) => code && stderr)).toEqual([0, 0, 0, 0]);
  await onS3(
    `
    table = lance.dataset(target, storage_options=remote)
    same([table.version, table.to_table().num_rows], [5, 50])
    `,
    paths,
  );
});

describe("Lance's own requests", () => {
  const source = at('flaky.lance');
  beforeAll(() =>
    onS3(`\n    lance.write_dataset(pa.table({'id': range(100)}), source, storage_options=remote)`, {
      source,
    }),
  );

  /** Starts a sync, in which Lance's first `count` requests for `urls` meet the fault. */
  async function syncThrough(urls: RegExp, fault, count: number, env = {}, ...flags: string[]) {
    const target = fresh().path;
    const spoiled = [];
    const proxy = await startHttpProxy(s3.port, (call) => {
      const isLances = !call.headers['user-agent'].includes('aws-sdk-js');
      return isLances && urls.test(call.url) && spoiled.length < count && spoiled.push(call)
        ? fault
        : undefined;
    });
    onTestFinished(proxy.stop);
    const settings = `source.s3=${JSON.stringify({ ...s3.options, endpoint: proxy.endpoint })}`;
    return { ...start(['sync', source, target, '--set', settings, ...flags], { env }), target, spoiled };
  }

  const quick = { AWS_TIMEOUT: '500ms' };
  test.for([
    ['a reply that stalls', /data/, 'stall', 1, quick],
    ['no reply', /versions/, 'hang', 1, quick],
    ['more errors than Lance retries', /data/, { status: 503, code: 'SlowDown' }, 6, {}],
    ['more lost connections than Lance retries', /versions/, 'lose', 9, {}],
    ...repeats(['a stall, by the default deadline', /data/, 'stall', 1, {}]),
  ] as const)('outlast %s', async ([, urls, fault, count, env]) => {
    const { done, target, spoiled } = await syncThrough(urls, fault, count, env);
    const { code, stderr } = await done;
    expect([code, spoiled.length], stderr).toEqual([0, count]);
    await python(`same(lance.dataset(target).to_table()['id'].to_pylist(), list(range(100)))`, { target });
  });

  test('end when retry_for has passed', async () => {
    const { done } = await syncThrough(/data/, 'cut', Infinity, {}, '--set', 'retry_for=1s');
    expect(await done).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('broke or stalled (retried for'),
    });
  });

  test('do not hold up a run that is cancelled', async () => {
    const { child, output, spoiled } = await syncThrough(/data/, 'hang', Infinity, { AWS_TIMEOUT: '1h' });
    await vi.waitUntil(() => spoiled.length > 0, 60_000);
    onTestFinished(() => void child.kill('SIGKILL'));
    child.kill('SIGINT');
    await vi.waitUntil(() => output.stderr.includes('interrupted'), 60_000);
  });
});

test('a wrong bucket, key, endpoint or path is named, at either end', async () => {
  const { path } = fresh();
  await onS3(
    `\n    items(path, 1)\n    client.put_object(Bucket='${BUCKET}', Key='photos.lance/cat.jpg', Body=b'x')`,
    { path },
  );
  const dead = `http://127.0.0.1:${await freePort()}`;
  for (const [location, options, message] of [
    ['s3://absent/x.lance', {}, 'there is no bucket "absent"'],
    [at('x.lance'), { secret_access_key: 'wrong-secret' }, 'did not accept the S3 credentials'],
    [at('x.lance'), { endpoint: dead }, `at ${dead}`],
    [at('photos.lance'), {}, 'is not a Lance table'],
  ] as const) {
    const settings = { ...s3.options, ...options };
    for (const { code, stderr } of [
      await run('sync', location, fresh().path, { 'source.s3': settings }),
      await run('sync', path, location, { 'target.s3': settings }),
    ]) {
      expect([code === 0, stderr]).toEqual([false, expect.stringContaining(message)]);
      expect(stderr).not.toContain(settings.secret_access_key);
    }
  }
  const missing = await run('plan', at('absent.lance'), path, { 'source.s3': s3.options });
  expect(missing.stderr).toContain('there is no Lance table at s3://lake/absent.lance');
});
