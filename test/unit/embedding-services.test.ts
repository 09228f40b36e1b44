// The odd replies of real embedding servers and of the hub, from stand-ins on loopback.
import { existsSync, mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Endpoint } from '../../src/steps/embed/endpoint.js';
import { HubModel } from '../../src/steps/embed/model/hub.js';
import { startEndpoint, startHub } from '../servers/embeddings.js';
import { folder, fresh } from '../support/command.js';

/** It tries nothing again, so a failure that would be retried shows. */
const context = { signal: new AbortController().signal, retry: (work) => work(), report: {} } as never;

async function embedThrough(intercept, texts: string[]) {
  const server = await startEndpoint();
  onTestFinished(server.stop);
  server.intercept = ({ input }, response) => {
    const [status, message] = intercept(input) || [];
    return status && response.writeHead(status).end(JSON.stringify({ error: { message } }));
  };
  const options = { endpoint: server.url, model: 'small', api_key: 'sk-secret' };
  const outcomes = await new Endpoint(options as never, context).embed(texts, () => {});
  return outcomes.map((outcome) => ('vector' in outcome ? 'vector' : outcome.reason));
}

test("a request above a minute's tokens is halved, and one that only has to wait is not", async () => {
  const limited = (figures: string) => (input) =>
    input.length > 2 && [429, `Request too large for small on tokens per min (TPM): ${figures}.`];
  const texts = [...'abcde'];
  expect(await embedThrough(limited('Limit 40000, Requested 64021'), texts)).toEqual(
    texts.map(() => 'vector'),
  );
  await expect(embedThrough(limited('Limit 40000, Used 39000, Requested 2000'), texts)).rejects.toMatchObject(
    {
      mayHaveApplied: false,
    },
  );
});

test('a text that llama.cpp answers with 500 is a bad row', async () => {
  const message = 'input (992 tokens) is too large to process. increase the physical batch size';
  expect(await embedThrough((input) => input.includes('long') && [500, message], ['a', 'long', 'b'])).toEqual(
    ['vector', expect.stringContaining(message), 'vector'],
  );
});

test('an error with the status 200 is quoted, without the key', async () => {
  await expect(embedThrough(() => [200, 'no route for sk-secret'], ['a'])).rejects.toThrow(
    'is an error: no route for ***',
  );
});

test.for([
  [404, { 'x-error-code': 'RevisionNotFound' }, { message: 'the model a/b has no revision "v2"' }],
  [404, { 'x-error-code': 'RepoNotFound' }, { message: expect.stringContaining('has no model a/b') }],
  [403, { 'x-error-code': 'GatedRepo' }, { message: 'the model a/b is gated' }],
  [429, { ratelimit: '"resolvers";r=0;t=55' }, { waitMs: 55_000 }],
  [503, { ratelimit: '"resolvers";r=2990;t=55' }, { waitMs: undefined, mayHaveApplied: false }],
] as const)("the hub's %i with %j is not taken for an absent file", async ([status, headers, failure]) => {
  const hub = await startHub(folder);
  onTestFinished(() => void (hub.stop(), vi.unstubAllEnvs()));
  hub.refusal = { status, headers };
  vi.stubEnv('HF_ENDPOINT', hub.url);
  vi.stubEnv('HF_HUB_OFFLINE', '');
  vi.stubEnv('VECFERRY_MODELS', join(folder, fresh().name));
  const model = new HubModel('a/b', 'v2', context);
  await expect(model.find('config.json')).rejects.toMatchObject(failure);
  expect(existsSync(model.folder)).toBe(false);
  hub.refusal = undefined;
  mkdirSync(join(folder, 'a/b'), { recursive: true });
  expect(await model.find('config.json')).toBeUndefined();
});
