// The parts of the benchmark about workers. The state is on S3. Workers last, so each has loaded its libraries in a
// trial before the clock starts, which also gets a new SeaweedFS over the 20 seconds in which it takes no writes.
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { json } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { startDiscardServer } from '../test/servers/discard.js';
import { startRedis } from '../test/servers/redis.js';
import { startS3 } from '../test/servers/s3.js';
import { keepRunning, location, measure, output, tableOf, using, vecferry, WORK } from './contenders.js';
import { confirm, count, megabytes, ROWS, takeTurns } from './report.js';

const [LATENCY_MS, DIMS] = [500, 384];
/** With four requests of 128 texts in flight, a minute's worth at the default size. */
const TEXTS = 4096 * Math.ceil((0.3 * ROWS) / 4096);
const VECTOR = JSON.stringify(Array.from({ length: DIMS }, (_, place) => Number(Math.sin(place).toFixed(8))));

/** A stand-in for an embedding service, which only takes its time. */
async function startSlowEndpoint(tally) {
  const server = createServer(async (request, response) => {
    const [{ input }] = await Promise.all([json(request), sleep(LATENCY_MS)]);
    tally.texts += input.length;
    response.end(`{"data":[${input.map((_, index) => `{"index":${index},"embedding":${VECTOR}}`)}]}`);
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  return {
    url: `http://127.0.0.1:${server.address().port}`,
    stop: () => server.close().closeAllConnections(),
  };
}

let runs = 0;

/** `job` lacks its target, state and executor. Gives the run's figures, and how many texts were embedded. */
async function syncWith(workers, job, rows, { redis, s3 }) {
  const tally = { texts: 0 };
  const endpoints = await Promise.all(Array.from({ length: workers + 1 }, () => startSlowEndpoint(tally)));
  const startWorker = ({ url }) =>
    keepRunning(vecferry('worker', '--queue', redis.url), 'waiting for splits', {
      ...s3.env,
      EMBED_URL: url,
    });
  const started = await Promise.all(endpoints.slice(1).map(startWorker));
  const [file, executor] = [join(WORK, 'fleet.yaml'), workers > 0 ? { queue: redis.url } : 'local'];
  const sync = (wanted, ...flags) =>
    using(startDiscardServer, async (port, { received }) => {
      const state = { state: `s3://lake/state-${++runs}`, state_s3: s3.options };
      writeFileSync(
        file,
        JSON.stringify({ ...job, ...state, executor, target: { uri: location(port), index: 'FLAT' } }),
      );
      tally.texts = 0;
      const result = await measure(vecferry('sync', file, ...flags));
      confirm(`${workers} workers`, received.rows, wanted);
      return { ...result, ...tally };
    });
  process.env.EMBED_URL = endpoints[0].url;
  try {
    const trialRows = Math.min(rows, 2048 * Math.max(1, workers));
    await sync(trialRows, '--limit', trialRows);
    return await sync(rows);
  } finally {
    await Promise.all([...started, ...endpoints].map(({ stop }) => stop()));
  }
}

async function compare(title, job, rows, sizes) {
  const results = await using(startRedis, (_, redis) =>
    using(startS3, (__, s3) => takeTurns(sizes, (workers) => syncWith(workers, job, rows, { redis, s3 }))),
  );
  console.log(
    `\n${title}\n\n| workers | seconds | rows/s | the run's peak memory | time to none | speed to one |\n|--:|--:|--:|--:|--:|--:|`,
  );
  for (const [workers, { seconds, peakBytes }] of results) {
    const ratios = [seconds / results.get(0).seconds, results.get(1).seconds / seconds].map((ratio) =>
      ratio.toFixed(2),
    );
    console.log(
      `| ${[workers || 'none', seconds.toFixed(1), count(rows / seconds), megabytes(peakBytes), ...ratios].join(' | ')} |`,
    );
  }
  return results;
}

export const FLEET_PARTS = {
  async fleet() {
    const [lines, source] = ['texts.jsonl', 'texts.lance'].map((name) => join(WORK, name));
    const rows = Array.from({ length: TEXTS }, (_, id) => ({
      id,
      text: `photo ${id} of a small dog on an old wooden table`,
    }));
    writeFileSync(lines, rows.map((row) => JSON.stringify(row)).join('\n'));
    await output(vecferry('sync', lines, source));
    const steps = [{ embed_text: { input: 'text', model: 'any', dims: DIMS, endpoint: '${EMBED_URL}' } }];
    const title = `${count(TEXTS)} texts, each worker with an endpoint that answers after ${LATENCY_MS} ms`;
    for (const [workers, { texts }] of await compare(title, { source, steps }, TEXTS, [0, 1, 4])) {
      confirm(`the endpoints of ${workers} workers`, texts, TEXTS);
    }
  },
  async 'fleet-plain'() {
    const source = await tableOf(ROWS);
    await compare('A copy with no step', { source }, ROWS, [0, 1]);
    await compare('A PCA to 128', { source, steps: [{ pca: { input: 'vector', dims: 128 } }] }, ROWS, [0, 1]);
  },
};
