// The service on Milvus 2.3.5, and its page in Chromium.
import { once } from 'node:events';
import { existsSync, rmSync } from 'node:fs';
import { createServer } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import { startFaultProxy } from '../../servers/fault-proxy.js';
import { startMilvusOnS3 } from '../../servers/milvus.js';
import { HAS_BROWSER, openPage, screenshot } from '../../support/browser.js';
import { countCalls } from '../../support/bulk.js';
import { until } from '../../support/command.js';
import { useServer } from '../../support/server.js';
import { jobsFolder, quick, startService } from '../../support/service.js';

const milvus = useServer(startMilvusOnS3);
const MARKUP = '<img src=x onerror="document.title=1"><b>bold</b>';
const panel = (page, name: string) => page.getByRole('region', { name, exact: true });
const sees = (place, text: string | RegExp) => place.getByText(text).first().waitFor();

test('jobs that watch prefixes share one limit on import tasks, which the page shows', async () => {
  let open = () => {};
  const opened = new Promise<void>((resolve) => (open = resolve));
  const proxy = await startFaultProxy(milvus.port, ({ method }) =>
    method === 'GetImportState' ? opened : undefined,
  );
  onTestFinished(proxy.stop);
  const drop = (name: string, first: number) =>
    milvus.python(
      `
      import io
      body, ids = io.BytesIO(), range(first, first + 50)
      pq.write_table(pa.table({"id": ids, "vector": pa.array([[i, 1.0] for i in ids], pa.list_(pa.float32()))}), body)
      s3_client(s3).put_object(Bucket="lake", Key=f"{name}/{first}.parquet", Body=body.getvalue())`,
      { name, first, s3: milvus.s3.options },
    );
  const watching = (name: string, host: string) => ({
    command: 'import',
    follow: true,
    poll_every: '300ms',
    source: `s3://lake/${name}/`,
    target: { uri: milvus.at(name, proxy.port).replace('127.0.0.1', host), staging: 's3://lake/staging/' },
  });
  for (const name of ['photos', 'captions']) {
    await milvus.python(
      'create(client, name, {"id": ("INT64", {}), "vector": ("FLOAT_VECTOR", {"dim": 2})})',
      { name },
    );
    await drop(name, 0);
    await drop(name, 100);
  }
  const jobs = jobsFolder({
    photos: watching('photos', '127.0.0.1'),
    captions: watching('captions', 'localhost'),
  });
  const service = await startService(jobs.path, ['--max-imports', '3'], milvus.s3.env);
  const tasksOf = async (name: string) =>
    (await service.get(`/api/runs/${(await service.job(name, (job) => job.last_run)).last_run.id}/imports`))
      .imports;
  const statuses = async () =>
    [...(await tasksOf('photos')), ...(await tasksOf('captions'))]
      .map(({ status }) => status)
      .sort()
      .join();
  await until(async () => (await statuses()) === 'running,running,running,waiting');
  await sleep(500);
  expect(countCalls(proxy.calls, 'Import')).toBe(3);
  expect(await service.get('/metrics')).toContain(
    `vecferry_import_tasks{server="localhost:${proxy.port}",status="waiting"} 1`,
  );
  if (HAS_BROWSER) {
    const waiter = (await tasksOf('photos')).some(({ status }) => status === 'waiting')
      ? 'photos'
      : 'captions';
    const page = await openPage(service.url);
    await page.getByRole('link', { name: waiter, exact: true }).click();
    await sees(panel(page, 'Import tasks'), 'for room on the server');
    await sees(panel(page, 'Import tasks'), `s3://lake/${waiter}/100.parquet`);
    await screenshot(page, 'imports');
  }

  open();
  await drop('photos', 200);
  await service.job('photos', ({ last_run: run }) => run.rows.written === 150 && run.lag_seconds < 5);
  await service.job('captions', ({ last_run: run }) => run.rows.written === 100 && run.lag_seconds < 5);
  expect(await tasksOf('photos')).toMatchObject(
    Array(3).fill({ status: 'done', rows: 50, id: expect.stringMatching(/^\d+$/) }),
  );
  await milvus.python('s3_client(s3).put_object(Bucket="lake", Key="cut/a.parquet", Body=b"PAR1")', {
    s3: milvus.s3.options,
  });
  jobs.put('once.yaml', {
    ...watching('photos', 'localhost'),
    name: 'once',
    source: 's3://lake/cut/',
    follow: false,
  });
  await service.job('once');
  expect((await service.runNow('once')).error.message).toMatch(
    /^1 of 1 files failed; s3:\/\/lake\/cut\/a.parquet: /,
  );
  expect([(await service.job('once')).state, await tasksOf('once')]).toMatchObject([
    'failing',
    [{ status: 'failed' }],
  ]);
  await service.stop();
  expect(await milvus.python('result = [count(client, name) for name in ["photos", "captions"]]')).toEqual([
    150, 100,
  ]);
});

test.runIf(HAS_BROWSER)(
  'the page shows jobs as they come, run, fail and finish, and its buttons work',
  async () => {
    const [jobs, env] = [
      jobsFolder(),
      { VECFERRY_TOKEN: 'operate-0123456789', VECFERRY_VIEW_TOKEN: 'view-0123456789' },
    ];
    const service = await startService(jobs.path, ['--grace', '200ms'], env);
    const page = await openPage(service.url);
    const signIn = async (token: string) => {
      await page.getByLabel('Token').fill(token);
      await page.getByLabel('Your name').fill('on call');
      await page.getByRole('button', { name: 'Sign in' }).click();
    };
    await signIn('wrong');
    await sees(page, 'The service does not know that token.');
    await screenshot(page, 'sign-in');
    await signIn(env.VECFERRY_TOKEN);
    await sees(page, 'No jobs yet');
    await screenshot(page, 'empty');

    await milvus.python(
      `
    given = np.random.default_rng(1).standard_normal((12_000, 48)) * 0.93 ** np.arange(48)
    titles = [markup if i % 3000 == 7 else f"item {i}" for i in range(12_000)]
    write(path, {"id": range(2**60, 2**60 + 12_000), "title": titles, "vector": pa.FixedSizeListArray.from_arrays(given.astype("f4").ravel(), 48)})`,
      { path: jobs.file('products.lance'), markup: MARKUP },
    );
    const target = {
      uri: milvus.at('products'),
      index: 'FLAT',
      types: { title: 'varchar(20)' },
      max_rate: '6000 rows/s',
      batch_bytes: '32KB',
    };
    const schedule = { cron: '0 3 * * *', timezone: 'Europe/Berlin' };
    jobs.put('products.yaml', {
      source: 'products.lance',
      steps: [
        { pca: { input: 'vector', dims: 24 } },
        { module: { path: './hold.mjs', from: String(2n ** 60n + 7000n) } },
      ],
      target,
      max_rejects: 10,
      verify: true,
      schedule,
    });
    jobs.put('reviews.yaml', {
      source: 'items.csv',
      target: 'milvus://127.0.0.1:9/reviews',
      schedule: '15m',
      retry_delay: '10m',
    });
    jobs.put('export.yaml', quick('export', { steps: [{ module: './hold.mjs' }], after: 'reviews' }));
    jobs.put('orders.yaml', 'source: items.csv\ntarget: orders.lance\nschedule: every hour\n');
    jobs.put('mirror.yaml', quick('mirror', { follow: true }));
    jobs.put('hold', '');
    const row = (name: string) =>
      page.getByRole('row').filter({ has: page.getByRole('link', { name, exact: true }) });
    await sees(row('reviews'), 'retrying');
    await sees(row('reviews'), /cannot reach/);
    await sees(row('orders'), /orders.yaml:3:11 schedule/);
    await sees(row('export'), 'it comes after "reviews", which is failing');
    await sees(row('mirror'), /^lag /);
    await sees(row('products'), '0 3 * * * (Europe/Berlin)');
    expect(await page.title()).toBe('(3) vecferry');

    await page.getByRole('button', { name: 'Run export' }).click();
    page.once('dialog', (dialog) => dialog.accept());
    await page.getByRole('button', { name: 'Cancel export' }).click();
    await row('export')
      .getByRole('link', { name: /^cancelled run/ })
      .waitFor();
    await page.getByRole('button', { name: 'Run products' }).click();
    await sees(row('products'), /copying [1-9][\d,]* of 12,000 rows/);
    await screenshot(page, 'jobs');
    rmSync(jobs.file('hold'));
    await row('products').getByRole('link', { name: 'products' }).click();
    await sees(panel(page, 'Verify'), '11,996');
    await sees(panel(page, 'Verify'), 'id=1152921504606846983');
    await sees(panel(page, 'Rejected rows'), /49 bytes, but .* holds 20/);
    await sees(panel(page, 'Rejected rows'), JSON.stringify(MARKUP));
    await sees(panel(page, 'PCA'), /vector: 24 of 48 dimensions keep 9\d(\.\d)?% of the variance/);
    await sees(panel(page, 'Run'), 'by on call at 127.0.0.1');
    expect(await panel(page, 'PCA').locator('path.line').getAttribute('d')).toMatch(/^M[^L]+(L[^L]+){24}$/);
    await panel(page, 'Throughput').getByRole('img').hover();
    await sees(panel(page, 'Throughput'), /^at \d/);
    expect(await page.locator('main img, main td b').count()).toBe(0);
    await screenshot(page, 'run');

    await page.getByRole('button', { name: 'Pause products' }).click();
    await page.getByRole('button', { name: 'Resume products' }).waitFor();
    await page.goto(`${service.url}/#/jobs/reviews`);
    await sees(panel(page, 'Log'), /trying again in 10m/);
    await screenshot(page, 'failing');
    await page.getByRole('link', { name: 'Audit log' }).click();
    await sees(page.getByRole('row').filter({ hasText: 'cancel' }), 'on call (operator)');
    await screenshot(page, 'audit');

    await page.getByRole('link', { name: 'Jobs' }).click();
    await page.getByRole('button', { name: 'Sign out' }).click();
    await signIn(env.VECFERRY_VIEW_TOKEN);
    await sees(row('products'), 'paused');
    expect(await page.getByRole('table').getByRole('button').count()).toBe(0);
    await page.emulateMedia({ colorScheme: 'dark' });
    await page.setViewportSize({ width: 420, height: 800 });
    await service.stop();
    await sees(page, 'The service does not answer.');
    expect(await page.evaluate('document.documentElement.scrollWidth')).toBe(420);
    await screenshot(page, 'lost');
  },
);

test.runIf(HAS_BROWSER)(
  'the page allows the deletes that it asked about, lists them, and shows a run that is stopping',
  async () => {
    const jobs = jobsFolder({
      items: quick('items', { target: 'items.lance', max_delete: 0, steps: [{ module: './hold.mjs' }] }),
    });
    const service = await startService(jobs.path);
    await service.runNow('items');
    jobs.put('items.csv', 'id,title\n1,one\n2,two\n');
    await service.runNow('items');
    const page = await openPage(service.url);
    await page.getByRole('link', { name: 'items', exact: true }).click();
    const asked = [];
    page.on('dialog', (dialog) => dialog.accept(void asked.push(dialog.message())));
    const allow = page.getByRole('button', { name: 'Allow deletes and run' });
    await allow.waitFor();
    jobs.put('items.csv', 'id,title\n1,one\n');
    await allow.click();
    await sees(panel(page, 'Run'), 'would remove 2 of');
    await allow.click();
    await sees(page.getByRole('navigation', { name: 'Runs' }), '0 written, 2 deleted in');
    expect(asked.map((text) => /up to (.*)\?$/.exec(text)[1])).toEqual(['1 row', '2 rows']);

    jobs.put('items.csv', 'id,title\n1,new\n');
    jobs.put('hold', '');
    await page.getByRole('button', { name: 'Run items' }).click();
    await until(() => existsSync(jobs.file('holding')));
    await page.getByRole('button', { name: 'Cancel items' }).click();
    await sees(page.locator('.title'), 'stopping');
    rmSync(jobs.file('hold'));
    await sees(page.locator('.title'), 'cancelled');
    expect(asked[2]).toContain('may have to start from the beginning');
    await service.stop();
  },
);

test.runIf(HAS_BROWSER)('a page of another origin cannot start a run, or frame the buttons', async () => {
  const service = await startService(jobsFolder({ items: quick('items') }).path);
  const runs = `${service.url}/api/jobs/items/runs`;
  const html = `<iframe src="${service.url}"></iframe><form method="post" action="${runs}"><button>send</button></form>`;
  const other = createServer((_request, response) =>
    response.setHeader('content-type', 'text/html').end(html),
  ).listen(0, '127.0.0.1');
  await once(other, 'listening');
  onTestFinished(() => void other.close());
  const page = await (await openPage(service.url)).context().browser().newPage();
  await page.goto(`http://127.0.0.1:${other.address().port}/`);
  expect(page.frames()[1].url()).toMatch(/^chrome-error:/);
  await page.evaluate(`fetch('${runs}', { method: 'POST', mode: 'no-cors' }).catch(() => {})`);
  await page.getByRole('button').click();
  await sees(page, 'the request comes from another web site');
  expect(await service.runs('items')).toEqual([]);
  await service.stop();
});
