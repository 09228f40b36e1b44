// The package as users get it: from a tarball and from a git URL, into an empty folder, on the oldest and the current Node.
import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, existsSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { type AddressInfo, createServer } from 'node:net';
import { dirname, join, relative, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { promisify } from 'node:util';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { condaProgram } from '../../../scripts/conda.js';
import { encodeGraph } from '../../../src/steps/pca/onnx-graph.js';
import { startLite3 } from '../../servers/milvus.js';
import { folder, ROOT } from '../../support/command.js';
import { python } from '../../support/oracle.js';
import { useServer } from '../../support/server.js';

const NODES = ['node-20', 'node-26'];
const ROWS = 300;
/** What the README states, with a little room: without local models, and with them. */
const MOST_MEBIBYTES = { least: 520, whole: 980 };
const SLOW = 600_000;

const PROGRAM = `
import { defineStep, option, sync, verify, VecferryError, type JobSpec, type SyncResult } from 'vecferry';
import { Schema } from 'vecferry/arrow';
import { checkConnector } from 'vecferry/testing';

let seen = 0;
const count = defineStep({
  name: 'count',
  options: { weight: option.integer(1).default(1) },
  open: (input: Schema, { weight }) => ({
    schema: input,
    apply(batch) {
      seen += weight * batch.numRows;
      return batch;
    },
  }),
});
const job: JobSpec = { source: 'items.lance', target: process.argv[2], plugins: [count] };
const steps = [{ derive: { loud: 'upper(title)' } }, { count: { weight: 2 } }];
const { rows }: SyncResult = await sync({ ...job, steps });
const counted = seen;
const { equal } = await verify({ ...job, steps });
// @ts-expect-error There is no such mode, and the types must say so.
const refusal = await sync({ ...job, mode: 'merge' }).catch((error: unknown) => error instanceof VecferryError);
console.log(JSON.stringify([rows.written, counted >= 2 * rows.written, equal, refusal, typeof checkConnector]));
`;

const server = useServer(startLite3);
const clone = join(folder, 'a clone');

/** ONNX Runtime's install script goes through this proxy, so its download fails as it does behind a firewall. */
const firewall = createServer((socket) => socket.destroy());
beforeAll(() => once(firewall.listen(0, '127.0.0.1'), 'listening'));
afterAll(() => void firewall.close());

/** Runs a program with that Node and its npm first on the PATH, and with none of this run's own npm settings. */
async function on(node: string, cwd: string, program: string, ...args: string[]) {
  const inherited = Object.entries(process.env).filter(
    ([name]) => !/^(npm_[a-z]|NODE_ENV$|ONNXRUNTIME_|GLOBAL_AGENT_)/.test(name),
  );
  const env = {
    ...Object.fromEntries(inherited),
    PATH: `${dirname(condaProgram(node))}:${process.env.PATH}`,
    // The set-up has filled npm's cache.
    npm_config_offline: 'true',
    npm_config_update_notifier: 'false',
    GLOBAL_AGENT_HTTP_PROXY: `http://127.0.0.1:${(firewall.address() as AddressInfo).port}`,
  };
  return (await promisify(execFile)(program, args, { cwd, env })).stdout;
}

beforeAll(async () => {
  const filter = (path: string) => !/^(\.git|node_modules|dist|demo)$/.test(relative(ROOT, path));
  cpSync(ROOT, clone, { recursive: true, filter });
  const author = ['-c', 'user.name=test', '-c', 'user.email=test@localhost', '-c', 'commit.gpgsign=false'];
  for (const args of [['init'], ['add', '.'], [...author, 'commit', '--quiet', '--message', 'all']]) {
    await on(NODES[0], clone, 'git', ...args);
  }
  symlinkSync(join(ROOT, 'node_modules'), join(clone, 'node_modules'));
});

async function tarball(node: string) {
  const lines = await on(node, clone, 'npm', 'pack', '--silent', '--pack-destination', folder);
  return join(folder, lines.trim().split('\n').at(-1));
}

/** A text model whose vector is the mean of the words' ids, where a is 1 and b is 2. */
function saveModel(path: string) {
  const nodes = [
    { opType: 'Cast', input: ['input_ids'], output: ['floats'], attributes: { to: 1 } },
    { opType: 'Unsqueeze', input: ['floats'], output: ['last_hidden_state'], attributes: { axes: [2] } },
  ];
  const words = { type: 'WordLevel', vocab: { '?': 0, a: 1, b: 2 }, unk_token: '?' };
  mkdirSync(path);
  writeFileSync(join(path, 'model.onnx'), encodeGraph(nodes, [['input_ids', 7]], [['last_hidden_state', 1]]));
  writeFileSync(join(path, 'config.json'), '{"model_type": "bert", "hidden_size": 1}');
  writeFileSync(join(path, 'tokenizer_config.json'), '{}');
  writeFileSync(
    join(path, 'tokenizer.json'),
    JSON.stringify({ model: words, pre_tokenizer: { type: 'Whitespace' } }),
  );
}

const mebibytesIn = async (project: string) =>
  parseInt(await on(NODES[0], project, 'du', '-sm', 'node_modules'));

test.each([
  ['tarball', 'node-20', tarball],
  ['git', 'node-26', () => `git+${pathToFileURL(clone)}`],
])(
  'from the %s, installed by %s, it runs the main job and a strict program on both',
  async (way, installer, find) => {
    const project = join(folder, way);
    mkdirSync(project);
    writeFileSync(join(project, 'package.json'), '{"type": "module"}');
    // Of the packages that only a build needs, some ask for Node 22.
    const strictness = way === 'tarball' ? ['--engine-strict'] : [];
    await on(installer, project, 'npm', 'install', '--no-audit', ...strictness, await find(installer));

    writeFileSync(join(project, 'program.ts'), PROGRAM);
    const tsc = join(ROOT, 'node_modules/typescript/bin/tsc');
    const settings = ['--strict', '--module', 'nodenext', '--target', 'es2022', '--types', 'node'];
    await on(installer, project, 'node', tsc, ...settings, 'program.ts');

    await python('items(path, size)', { path: join(project, 'items.lance'), size: ROWS });
    const vecferry = (node: string, ...args: string[]) =>
      on(node, project, 'node_modules/.bin/vecferry', ...args, '--json').then(JSON.parse);
    for (const node of NODES) {
      expect(await on(node, project, 'node', '--version')).toMatch(`v${node.slice(5)}.`);
      const name = `${way}_${node.slice(5)}`;
      expect((await vecferry(node, 'sync', 'items.lance', server.at(name))).rows.written).toBe(ROWS);
      const printed = await on(node, project, 'node', 'program.js', server.at(`${name}_program`));
      expect(JSON.parse(printed)).toEqual([ROWS, true, true, true, 'function']);
      await server.python(
        `
        found = sorted(client.query(name, "id >= 0", output_fields=["*"]), key=lambda row: row["id"])
        same([dict(row) for row in found], lance.dataset(path).to_table().to_pylist())`,
        { name, path: join(project, 'items.lance') },
      );
    }

    const { file } = await vecferry(installer, 'init');
    const [, schema] = /\$schema=(.*)/.exec(readFileSync(file, 'utf8'));
    expect(schema).toBe('node_modules/vecferry/job.schema.json');
    expect(JSON.parse(readFileSync(resolve(project, schema), 'utf8')).title).toBe('A vecferry job');
  },
  SLOW,
);

// Only there does ONNX Runtime download anything. This goes on in the project that the tarball was installed into.
test.runIf(process.platform === 'linux' && process.arch === 'x64')(
  "where ONNX Runtime's download fails, a PCA runs, and a local model runs after the command that it names",
  async () => {
    const project = join(folder, 'tarball');
    const sync = (source: string, target: string, step: object) => {
      writeFileSync(join(project, 'job.yaml'), JSON.stringify({ source, target, steps: [step] }));
      return on(NODES[0], project, 'node_modules/.bin/vecferry', 'sync', 'job.yaml', '--json');
    };
    expect(existsSync(join(project, 'node_modules/onnxruntime-node'))).toBe(false);
    expect(await mebibytesIn(project)).toBeLessThan(MOST_MEBIBYTES.least);
    const reduced = await sync('items.lance', 'reduced.lance', { pca: { input: 'vector', dims: 1 } });
    expect(JSON.parse(reduced).rows.written).toBe(ROWS);

    saveModel(join(project, 'model'));
    writeFileSync(join(project, 'texts.csv'), 'text\na b\n');
    const embed = () => sync('texts.csv', 'vectors.jsonl', { embed_text: { input: 'text', model: 'model' } });
    const { hint } = JSON.parse(await embed().catch(({ stdout }) => stdout)).error;
    await on(NODES[0], project, 'sh', '-c', hint.slice(hint.indexOf('npm install')));
    await embed();
    expect(JSON.parse(readFileSync(join(project, 'vectors.jsonl'), 'utf8'))).toEqual({
      text: 'a b',
      vector: [1.5],
    });
    expect(await mebibytesIn(project)).toBeLessThan(MOST_MEBIBYTES.whole);
  },
  SLOW,
);
