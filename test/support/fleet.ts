import { afterAll, beforeAll, expect } from 'vitest';
import { startEndpoint } from '../servers/embeddings.js';
import { startRedis } from '../servers/redis.js';
import { start, until } from './command.js';

export const API_KEY = 'sk-worker-secret-0123';
export const EMBED = {
  embed_text: {
    input: 'title',
    model: 'm',
    dims: 16,
    endpoint: '${EMBED_URL}',
    api_key: '${EMBED_KEY}',
    batch_size: 32,
  },
};

/** A Redis and worker processes for one file. Each has an embedding endpoint of its own, and so has the run. */
export function useFleet(variables: () => object = () => ({})) {
  const started = [];
  const fleet = {
    redis: undefined,
    /** The run's own. */
    endpoint: undefined,
    /** Of every worker so far, the dead ones too. */
    endpoints: [],
    /** Gets each request of any worker, with that worker. It may hold the request up. */
    intercept: undefined,
    env: (endpoint = fleet.endpoint) => ({
      ...variables(),
      QUEUE: fleet.redis.url,
      EMBED_URL: endpoint.url,
      EMBED_KEY: API_KEY,
    }),
    get workers() {
      return started.filter(({ child }) => child.exitCode === null && child.signalCode === null);
    },
    async add(env = {}) {
      const endpoint = await startEndpoint();
      const flags = ['--queue', fleet.redis.url, '--lease', '9s', '--json'];
      const worker = {
        ...start(['worker', ...flags], { env: { ...fleet.env(endpoint), ...env } }),
        endpoint,
      };
      endpoint.intercept = (request, response) => fleet.intercept?.(worker, request, response);
      fleet.endpoints.push(endpoint);
      started.push(worker);
      await until(
        () => (
          expect(worker.child.exitCode, worker.output.stderr).toBeNull(),
          worker.output.stderr.includes('waiting for splits')
        ),
      );
      return worker;
    },
    /** Starts or stops workers until there are so many, and forgets what was embedded. */
    async reset(count = 3) {
      fleet.intercept = undefined;
      await Promise.all(fleet.workers.slice(count).map(({ child, done }) => (child.kill('SIGTERM'), done)));
      await Promise.all(Array.from({ length: count - fleet.workers.length }, () => fleet.add()));
      [fleet.endpoint, ...fleet.endpoints].forEach(({ embedded }) => (embedded.length = 0));
    },
    embedded: () => fleet.endpoints.flatMap(({ embedded }) => embedded),
  };
  beforeAll(async () => {
    [fleet.redis, fleet.endpoint] = await Promise.all([startRedis(), startEndpoint()]);
  });
  afterAll(async () => {
    fleet.workers.forEach(({ child }) => child.kill('SIGKILL'));
    [fleet.endpoint, ...fleet.endpoints].forEach((endpoint) => endpoint.stop());
    await fleet.redis.stop();
  });
  return fleet;
}
