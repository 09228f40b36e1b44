// What the built package does to the process that it runs in, and what it loads there.
import { execFile } from 'node:child_process';
import { mkdirSync, readdirSync, readFileSync } from 'node:fs';
import { isBuiltin } from 'node:module';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';
import { COMMAND, folder, fresh, ROOT, save } from '../../support/command.js';

const rows = Array.from({ length: 20 }, (_, id) => ({ id, text: `row ${id}`, vector: [id, id % 3, 0.5] }));
save('rows.jsonl', rows.map((row) => JSON.stringify(row)).join('\n'));
save('rows.csv', 'id,text\n1,a\n');
/** A PCA is one of the parts for which the command changes how V8's heap grows. */
const steps = [{ pca: { input: 'vector', dims: 2 } }, { derive: { loud: 'upper(text)' } }];

/** Runs Node with these arguments, and gives the report of watch-process.js. */
async function watch(...args: string[]) {
  const report = join(folder, `${fresh().name}.json`);
  const preload = pathToFileURL(join(ROOT, 'test/support/watch-process.js')).href;
  const env = { PATH: process.env.PATH, HOME: folder, VECFERRY_TEST_REPORT: report };
  await promisify(execFile)(process.execPath, ['--import', preload, ...args], { cwd: folder, env });
  return JSON.parse(readFileSync(report, 'utf8'));
}

test("the command sets V8's flags, Lance's threads and its signals", async () => {
  const job = save('job.yaml', JSON.stringify({ source: 'rows.jsonl', target: 'command.lance', steps }));
  expect(await watch(COMMAND, 'sync', job)).toMatchObject({
    flags: expect.arrayContaining([expect.stringContaining('--heap-growing-percent')]),
    variables: expect.arrayContaining(['TOKIO_WORKER_THREADS']),
    events: expect.arrayContaining(['SIGINT', 'SIGTERM']),
  });
});

test('the library sets none of them, in a sync, a loader or a service', async () => {
  mkdirSync(join(folder, 'jobs'));
  save(
    'jobs/copy.yaml',
    JSON.stringify({ source: '../rows.csv', target: '../served.parquet', schedule: '15m' }),
  );
  const program = `
    import { existsSync } from 'node:fs';
    import { openLoader, serve, sync, verify } from '${pathToFileURL(join(ROOT, 'dist/src/index.js'))}';
    const job = { source: 'rows.jsonl', target: 'library.lance', steps: ${JSON.stringify(steps)} };
    await sync(job, { onProgress() {} });
    await verify(job);
    await sync({ source: 'library.lance', target: 'library.parquet' });
    const loader = await openLoader('library.lance');
    for await (const batch of loader.batches(0));
    await loader.close();
    const service = new AbortController();
    setInterval(() => existsSync('served.parquet') && service.abort(), 50).unref();
    await serve('jobs', { port: 0, signal: service.signal });`;
  const { flags, variables, events } = await watch(save('program.mjs', program));
  expect([flags, events]).toEqual([[], []]);
  // Each silences a native library that has no other switch. libvips sets its own when it loads.
  const ours = variables.filter((name) => name !== 'VIPSHOME');
  expect(ours.sort()).toEqual(['LANCEDB_LOG', 'ORT_DISABLE_TELEMETRY']);
});

test('a command loads only the packages that its job needs', async () => {
  expect((await watch(COMMAND, '--help')).packages).toEqual(['commander']);
  const { packages } = await watch(COMMAND, 'sync', 'rows.csv', 'rows.parquet');
  expect(packages).toContain('apache-arrow-21');
  const others = /aws-sdk|lancedb|grpc|protobufjs|mysql2|yaml|^tar$|onnx|duckdb|sharp|fastify|bullmq|undici/;
  expect(packages.filter((name) => others.test(name))).toEqual([]);
});

test("the build holds no other package's code for Node, and imports only those that an install brings", () => {
  const { dependencies, optionalDependencies } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
  const files = readdirSync(join(ROOT, 'dist'), { recursive: true }).filter((name) => /\.js$/.test(name));
  const code = files.map((name) => readFileSync(join(ROOT, 'dist', name), 'utf8')).join('\n');
  // esbuild heads each module with its path.
  expect(code).toMatch(/^\/\/ src\/index\.ts$/m);
  expect(code.match(/^\/\/ .*node_modules\/.*/gm)).toBeNull();
  const imports =
    /(?:^(?:import|export|\}).*? from |\bimport\(|import\.meta\.url\)\()"((?:@[^/"]+\/)?[^./"][^/"]*)/gm;
  const names = [...code.matchAll(imports)].map(([, name]) => name).filter((name) => !isBuiltin(name));
  expect(names).toEqual(expect.arrayContaining(['zod', 'tar', '@huggingface/hub']));
  expect(names.filter((name) => !(name in dependencies || name in optionalDependencies))).toEqual([]);
});
