// The parts of the benchmark that have a step, all from Lance to Lance.
import { existsSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { CACHE } from '../scripts/cache.js';
import { modelsFolder } from '../scripts/models.js';
import { pythonEnvironment } from '../scripts/python.js';
import { measure, output, vecferry, WORK } from './contenders.js';
import { confirm, count, printTable, ROWS, takeTurns } from './report.js';

const script = (path, ...args) => [
  join(pythonEnvironment('models'), 'python'),
  fileURLToPath(new URL(path, import.meta.url)),
  ...args,
];

async function tableOf(kind, ...sizes) {
  const path = join(CACHE, `bench-${[kind, ...sizes].join('-')}.lance`);
  if (!existsSync(path)) {
    console.error(`writing ${path} (once)`);
    rmSync(`${path}.draft`, { recursive: true, force: true });
    await output(script('steps_data.py', kind, `${path}.draft`, ...sizes));
    renameSync(`${path}.draft`, path);
  }
  return path;
}

const ours = (table, step) => (target) =>
  vecferry('sync', table, target, '--set', `steps=${JSON.stringify([step])}`);
const peer = (name, table, setting) => (target) => script('peers/steps.py', name, table, target, setting);

/** Each starts with no target and no state. `check` then holds vecferry's vectors against the last contender's. */
async function race(title, rows, commands, check, least) {
  const names = Object.keys(commands);
  const targetOf = (name) => join(WORK, `steps-${names.indexOf(name)}.lance`);
  const results = await takeTurns(names, (name) => {
    [targetOf(name), join(WORK, '.vecferry')].forEach((path) =>
      rmSync(path, { recursive: true, force: true }),
    );
    return measure(commands[name](targetOf(name)));
  });
  const found = JSON.parse(
    await output(script('steps_data.py', check, targetOf(names[0]), targetOf(names.at(-1)))),
  );
  confirm('vecferry', found.rows, rows);
  if (!(found.figure >= least)) {
    throw new Error(`vecferry's vectors agree with those of ${names.at(-1)} only to ${found.figure}`);
  }
  printTable(title, results, rows);
  const figure = check === 'compare' ? 'the lowest cosine' : 'the variance kept';
  console.log(names.length > 1 ? `\n${figure}, to ${names.at(-1)}: ${found.figure.toFixed(6)}` : '');
}

async function racePca(rows, dims, kept, peers) {
  const table = await tableOf('vectors', rows, dims);
  const commands = { vecferry: ours(table, { pca: { input: 'vector', dims: kept } }) };
  Object.entries(peers).forEach(([title, name]) => (commands[title] = peer(name, table, kept)));
  await race(`PCA of ${count(rows)} x ${count(dims)} to ${kept}`, rows, commands, 'variance', 0.9999);
}

export const STEP_PARTS = {
  async text() {
    const [rows, hub] = [ROWS / 50, join(modelsFolder(), 'hub')];
    const [table, original] = [
      await tableOf('texts', rows),
      join(hub, 'sentence-transformers/all-MiniLM-L6-v2'),
    ];
    const settings = { pooling: 'mean', normalize: true, max_tokens: 256 };
    const step = { embed_text: { input: 'text', model: join(hub, 'Xenova/all-MiniLM-L6-v2'), ...settings } };
    const commands = {
      vecferry: ours(table, step),
      'sentence-transformers': peer('sentence_transformers', table, original),
    };
    await race(`${count(rows)} texts, all-MiniLM-L6-v2 at fp32`, rows, commands, 'compare', 0.9999);
  },
  async images() {
    const [rows, model] = [ROWS / 400, join(modelsFolder(), 'dino')];
    const table = await tableOf('photos', rows);
    const commands = {
      vecferry: ours(table, { embed_image: { input: 'image', model } }),
      PyTorch: peer('pytorch', table, model),
    };
    await race(`${count(rows)} photos, DINOv2-small at fp32`, rows, commands, 'compare', 0.99);
  },
  pca: () => racePca(ROWS, 768, 128, { IncrementalPCA: 'incremental_pca', 'PCA, in memory': 'pca' }),
  'pca-long': () => racePca(10 * ROWS, 768, 128, {}),
  'pca-wide': () => racePca(ROWS / 4, 3072, 256, { 'PCA, in memory': 'pca' }),
};
