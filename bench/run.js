// npm run bench [-- discard milvus memory startup] [--rows N] [--runs N] [--without NAME]
import { cpus, totalmem } from 'node:os';
import { parseArgs } from 'node:util';
import { MilvusClient } from '@zilliz/milvus2-sdk-node';
import { startDiscardServer } from '../test/servers/discard.js';
import { startMilvus } from '../test/servers/milvus.js';
import { CONTENDERS, location, measure, tableOf, vecferry } from './contenders.js';

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    rows: { type: 'string', default: '200000' },
    runs: { type: 'string', default: '3' },
    without: { type: 'string', multiple: true, default: [] },
  },
});
const [ROWS, RUNS] = [Number(values.rows), Number(values.runs)];
const NAMES = Object.keys(CONTENDERS).filter((name) => !values.without.some((part) => name.includes(part)));

const median = (numbers) => numbers.toSorted((a, b) => a - b)[numbers.length >> 1];
const count = (number) => Math.round(number).toLocaleString('en-US');
const megabytes = (bytes) => `${count(bytes / 1e6)} MB`;

/** Runs each entry RUNS times, taking turns, and gives the median of every figure by name. */
async function takeTurns(names, runOnce) {
  const results = new Map(names.map((name) => [name, []]));
  for (let turn = 1; turn <= RUNS; turn++) {
    for (const name of names) {
      const result = await runOnce(name);
      console.error(
        `  ${turn}/${RUNS} ${name}: ${result.seconds.toFixed(2)} s, ${megabytes(result.peakBytes)}`,
      );
      results.get(name).push(result);
    }
  }
  const medians = (runs) =>
    Object.keys(runs[0]).map((figure) => [figure, median(runs.map((run) => run[figure]))]);
  return new Map([...results].map(([name, runs]) => [name, Object.fromEntries(medians(runs))]));
}

function confirm(name, arrived, rows) {
  if (arrived !== rows) {
    throw new Error(`${name} delivered ${arrived} of ${rows} rows`);
  }
}

async function toDiscard(name, rows) {
  const table = await tableOf(rows);
  const server = await startDiscardServer();
  try {
    const result = await measure(CONTENDERS[name](table, server.port));
    confirm(name, server.received.rows, rows);
    if (server.received.bytes < rows * 768 * 4) {
      throw new Error(`${name} sent too few bytes to hold its vectors`);
    }
    return result;
  } finally {
    await server.stop();
  }
}

/** A new server for every run, so that none inherits another's flushes and compactions. */
async function toMilvus(name, afterwards = () => ({})) {
  const table = await tableOf(ROWS);
  const server = await startMilvus();
  const client = new MilvusClient({ address: `127.0.0.1:${server.port}`, telemetry: { enabled: false } });
  try {
    const result = await measure(CONTENDERS[name](table, server.port));
    confirm(name, (await client.count({ collection_name: 'bench' })).data, ROWS);
    return { ...result, ...(await afterwards(table, server.port)) };
  } finally {
    await client.closeConnection();
    await server.stop();
  }
}

function printTable(title, results) {
  const ours = results.get('vecferry');
  console.log(
    `\n${title}\n\n| | seconds | rows/s | CPU a row | peak memory | vecferry's speed to it |\n|---|--:|--:|--:|--:|--:|`,
  );
  for (const [name, { seconds, cpuSeconds, peakBytes }] of results) {
    const cpu = `${count((cpuSeconds / ROWS) * 1e6)} µs`;
    const cells = [
      name,
      seconds.toFixed(2),
      count(ROWS / seconds),
      cpu,
      megabytes(peakBytes),
      (seconds / ours.seconds).toFixed(2),
    ];
    console.log(`| ${cells.join(' | ')} |`);
  }
}

const PARTS = {
  async discard() {
    printTable('To a server that discards', await takeTurns(NAMES, (name) => toDiscard(name, ROWS)));
  },
  async milvus() {
    const verify = async (table, port) => {
      const { seconds, peakBytes } = await measure(vecferry('verify', table, location(port)));
      return { verifySeconds: seconds, verifyBytes: peakBytes };
    };
    const names = NAMES.filter((name) => /^(vecferry|pymilvus)/.test(name));
    const results = await takeTurns(names, (name) =>
      toMilvus(name, name === 'vecferry' ? verify : undefined),
    );
    printTable('To Milvus 2.3.5, until every row can be searched', results);
    const { verifySeconds, verifyBytes } = results.get('vecferry');
    console.log(`\nverify: ${verifySeconds.toFixed(1)} s, ${megabytes(verifyBytes)}`);
  },
  async memory() {
    const results = await takeTurns([ROWS, 10 * ROWS], (rows) => toDiscard('vecferry', rows));
    console.log('\nMemory\n\n| rows | seconds | peak memory | to the first |\n|--:|--:|--:|--:|');
    for (const [rows, { seconds, peakBytes }] of results) {
      const ratio = peakBytes / results.get(ROWS).peakBytes;
      console.log(
        `| ${count(rows)} | ${seconds.toFixed(2)} | ${megabytes(peakBytes)} | ${ratio.toFixed(2)} |`,
      );
    }
  },
  async startup() {
    const commands = { 'vecferry --help': vecferry('--help'), 'node -e 0': [process.execPath, '-e', '0'] };
    const results = await takeTurns(Object.keys(commands), (name) => measure(commands[name]));
    console.log(
      `\nStart-up: ${[...results].map(([name, { seconds }]) => `${name} ${count(1000 * seconds)} ms`).join(', ')}`,
    );
  },
};

const unknown = positionals.find((part) => !(part in PARTS));
if (unknown) {
  throw new Error(`there is no part "${unknown}"; there are ${Object.keys(PARTS).join(', ')}`);
}
console.log(
  `${cpus().length} cores of ${cpus()[0].model}, ${count(totalmem() / 2 ** 30)} GiB, Node ${process.version}`,
);
console.log(
  `${count(ROWS)} rows of int64, caption and 768 float32; whole processes; medians of ${RUNS} runs`,
);
for (const part of positionals.length > 0 ? positionals : Object.keys(PARTS)) {
  await PARTS[part]();
}
