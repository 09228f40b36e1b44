// The deadlines of the services that make vectors, and which embeddings a PCA model serves.
import { join } from 'node:path';
import { plan, sync } from 'vecferry';
import { expect, onTestFinished, test, vi } from 'vitest';
import { startEndpoint, startHub } from '../../servers/embeddings.js';
import { folder, fresh, save } from '../../support/command.js';
import { saveAll } from '../../support/pictures.js';

const source = join(
  folder,
  save(
    'texts.jsonl',
    ['a', 'b', 'c', 'd'].map((text, id) => JSON.stringify({ id, text, title: text })).join('\n'),
  ),
);

async function useEndpoint() {
  const endpoint = await startEndpoint();
  onTestFinished(endpoint.stop);
  const embed = (options = {}) => ({
    embed_text: { input: 'text', model: 'm', dims: 4, endpoint: endpoint.url, ...options },
  });
  return { endpoint, embed };
}

const jobOf = (...steps: unknown[]) => ({
  source,
  target: fresh().path,
  state: join(folder, 'state'),
  steps,
});

test('a PCA model serves its embedding under any column name, and no other embedding', async () => {
  const { embed } = await useEndpoint();
  const pca = { pca: { input: 'vector', dims: 2, model_file: join(folder, 'shared.json') } };
  await sync(jobOf(embed(), pca));
  expect((await sync(jobOf(embed({ input: 'title', batch_size: 1 }), pca))).rows.written).toBe(4);
  for (const other of [{ model: 'other' }, { prefix: 'query: ' }]) {
    await expect(sync(jobOf(embed(other), pca))).rejects.toThrow(
      'fitted on the vectors of another embedding',
    );
  }
});

test('a reply whose body stalls is asked for again on a new connection', async () => {
  const { endpoint, embed } = await useEndpoint();
  const ports: number[] = [];
  endpoint.intercept = (_, response) =>
    ports.push(response.socket.remotePort) === 1 && (response.write('{"data": ['), true);
  expect((await sync(jobOf(embed({ timeout: '500ms' })))).rows.written).toBe(4);
  expect(ports.at(-1)).not.toBe(ports[0]);
});

test('so is a download from the hub', async () => {
  saveAll({ 'hub/some/model/config.json': '{"model_type": "bert"}' });
  const hub = await startHub(join(folder, 'hub'));
  onTestFinished(() => void (hub.stop(), vi.unstubAllEnvs()));
  const variables = { HF_ENDPOINT: hub.url, HF_HUB_OFFLINE: '', HF_HUB_DOWNLOAD_TIMEOUT: '0.5' };
  Object.entries({ ...variables, VECFERRY_MODELS: folder }).forEach(([name, value]) =>
    vi.stubEnv(name, value),
  );
  const ports: number[] = [];
  hub.intercept = (_, bytes, response) =>
    ports.push(response.socket.remotePort) === 1 && (response.write(bytes.subarray(0, 5)), true);
  // Only a whole config.json leads to the search for weights.
  await expect(plan(jobOf({ embed_text: { input: 'text', model: 'some/model' } }))).rejects.toThrow(
    'has no onnx/model.onnx',
  );
  expect(ports.at(-1)).not.toBe(ports[0]);
});
