// Downloads from a stand-in for the Hugging Face Hub: checksums, commits, and what is on disk already.
import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { HubModel } from '../../src/steps/embed/model/hub.js';
import { startHub } from '../servers/embeddings.js';
import { folder, fresh } from '../support/command.js';

/** It tries nothing again, so a failure that would be retried shows. */
const context = { signal: new AbortController().signal, retry: (work) => work() } as never;

function saveUnder(root: string, files: Record<string, string>) {
  for (const [name, text] of Object.entries(files)) {
    mkdirSync(dirname(join(root, name)), { recursive: true });
    writeFileSync(join(root, name), text);
  }
}

async function useHub(files: Record<string, string>) {
  const root = join(folder, fresh().name);
  const hub = await startHub(root);
  onTestFinished(() => void (hub.stop(), vi.unstubAllEnvs()));
  vi.stubEnv('HF_ENDPOINT', hub.url);
  vi.stubEnv('HF_HUB_OFFLINE', '');
  vi.stubEnv('VECFERRY_MODELS', join(root, 'downloads'));
  const push = (commit: string, content: Record<string, string>) => {
    hub.head = commit;
    hub.commits[commit] = join(root, commit);
    saveUnder(join(root, commit, 'a/b'), content);
  };
  push('c1', files);
  return { hub, push, downloads: join(root, 'downloads/a/b@main') };
}

/** As a new run would. */
async function textOf(file: string) {
  const path = await new HubModel('a/b', 'main', context).find(file);
  return path && readFileSync(path, 'utf8');
}

test.for(['config.json', 'model.onnx'])('%s is not kept unless it matches its checksum', async (file) => {
  const { hub, downloads } = await useHub({ [file]: 'right' });
  hub.intercept = (_file, _bytes, response) => response.end('wrong');
  await expect(textOf(file)).rejects.toThrow(`${file} of a/b does not match its checksum`);
  expect(readdirSync(downloads)).toEqual(['.commit']);
  hub.intercept = undefined;
  expect(await textOf(file)).toBe('right');
});

test('later files come from the commit of the first, though the branch has moved', async () => {
  const { push } = await useHub({ 'config.json': 'old', 'model.onnx': 'old' });
  expect(await textOf('config.json')).toBe('old');
  push('c2', { 'config.json': 'new', 'model.onnx': 'new', 'modules.json': 'new' });
  expect([await textOf('model.onnx'), await textOf('modules.json')]).toEqual(['old', undefined]);
});

test('a model that lacked its weights is looked for again, at the newest commit', async () => {
  const { push } = await useHub({ 'config.json': 'same' });
  const model = new HubModel('a/b', 'main', context);
  await model.find('config.json');
  expect(await model.find('model.onnx')).toBeUndefined();
  await model.forget();
  push('c2', { 'config.json': 'same', 'model.onnx': 'added' });
  expect(await textOf('model.onnx')).toBe('added');
});

test('a folder with no record of its commit is used offline, and its files are never replaced', async () => {
  const { hub, push, downloads } = await useHub({ 'model.onnx': 'new', 'model_q4.onnx': 'new' });
  saveUnder(downloads, { 'model.onnx': 'old', 'README.md': 'old', '.absent/modules.json': '' });
  vi.stubEnv('HF_HUB_OFFLINE', '1');
  expect([await textOf('model.onnx'), await textOf('modules.json')]).toEqual(['old', undefined]);
  await expect(textOf('model_q4.onnx')).rejects.toThrow('HF_HUB_OFFLINE is set');
  expect(hub.requests).toEqual([]);

  vi.stubEnv('HF_HUB_OFFLINE', '');
  await expect(textOf('model_q4.onnx')).rejects.toThrow('model.onnx of a/b has changed on the hub');
  expect([await textOf('model.onnx'), existsSync(join(downloads, '.commit'))]).toEqual(['old', false]);
  push('c2', { 'model.onnx': 'old', 'README.md': 'new', 'model_q4.onnx': 'matching' });
  expect(await textOf('model_q4.onnx')).toBe('matching');
});

test("every request has the token, also a mirror's that does not start with hf_", async () => {
  const { hub } = await useHub({ 'config.json': '{}' });
  vi.stubEnv('HF_TOKEN', ' of-a-mirror\n');
  await textOf('config.json');
  expect(hub.requests.map(({ headers }) => headers.authorization)).toEqual(
    Array(3).fill('Bearer of-a-mirror'),
  );
});

test('a refusal or a lost connection at the download itself keeps its kind', async () => {
  const { hub } = await useHub({ 'config.json': '{}' });
  const model = new HubModel('a/b', 'main', context);
  await model.find('modules.json');
  hub.refusal = { status: 403, headers: { 'x-error-code': 'GatedRepo' } };
  await expect(model.find('config.json')).rejects.toMatchObject({ message: 'the model a/b is gated' });
  hub.refusal = undefined;
  hub.intercept = (_file, _bytes, response) => response.write('{', () => response.destroy()) || true;
  await expect(model.find('config.json')).rejects.toMatchObject({ mayHaveApplied: false });
});
