// Queries beside costly steps, and in a program that exits.
import { spawnSync } from 'node:child_process';
import { expect, onTestFinished, test } from 'vitest';
import { startEndpoint } from '../../servers/embeddings.js';
import { folder, fresh, ROOT } from '../../support/command.js';
import { queryJob } from '../../support/query-job.js';
import { newTable, range, updateRows } from '../../support/tables.js';

test('embeddings ahead of a query are cached by their input, and those behind it follow the ledger', async () => {
  const endpoint = await startEndpoint();
  onTestFinished(endpoint.stop);
  const embed = { embed_text: { input: 'text', output: 'vector', endpoint: endpoint.url, model: 'm' } };
  const dedupe = { dedupe: { by: 'k', order_by: 'id' } };
  for (const steps of [
    [embed, { pca: { input: 'vector', dims: 2 } }, dedupe],
    [dedupe, embed, { pca: { input: 'vector', dims: 2 } }],
  ]) {
    const source = await newTable(
      { id: range(40), k: range(40).map((n) => n >> 1), text: range(40).map((n) => `text ${n}`) },
      '.lance',
    );
    const job = queryJob(source, steps, { target: fresh().path });
    const embedded = async () => (await job.sync()).steps![steps.indexOf(embed)].embedded;
    expect((await job.plan()).queries).toHaveLength(1);
    expect(await embedded()).toBe(steps[0] === embed ? 40 : 20);
    await updateRows(source, { text: "'new'" }, 'id = 4');
    expect(await embedded()).toBe(1);
    expect(await job.verify()).toMatchObject({ equal: true, rows: { matching: 20 } });
  }
});

test('a program can exit in the middle of a query', async () => {
  const steps = [
    {
      sql: {
        query: 'select max(vecferry_xxh3(encode(n::varchar))) as most from range(10000000000) numbers(n)',
      },
    },
  ];
  const { spec } = queryJob(await newTable({ id: [1] }), steps, { engine: { staging: fresh().name } });
  const code = `(await import('vecferry')).sync(${JSON.stringify(spec)}, { cwd: process.argv[1], onProgress: ({ unit }) => unit && process.exit() })`;
  const { error, stderr } = spawnSync(process.execPath, ['--input-type=module', '-e', code, folder], {
    cwd: ROOT,
    timeout: 60_000,
    killSignal: 'SIGKILL',
  });
  expect([error, String(stderr)]).toEqual([undefined, '']);
});
