// npm run bench [-- discard milvus from-milvus from-parquet from-mysql from-binlog import-files bulk chroma
//   changes ledger follow memory startup text images pca pca-long pca-wide training loader training-memory
//   laion-joins laion fleet fleet-plain service]
//   [--rows N] [--runs N] [--without NAME]
import { cpus, totalmem } from 'node:os';
import { MilvusClient } from '@zilliz/milvus2-sdk-node';
import { startMilvus } from '../test/servers/milvus.js';
import { BINLOG_PARTS } from './binlog.js';
import { BULK_PARTS } from './bulk.js';
import { CHROMA_PARTS } from './chroma.js';
import { CONTENDERS, location, measure, tableOf, toDiscard, vecferry } from './contenders.js';
import { FLEET_PARTS } from './fleet.js';
import { LAION_PARTS } from './laion.js';
import { LATER_PARTS } from './later-runs.js';
import { PARQUET_PARTS } from './parquet.js';
import { SERVICE_PARTS } from './service.js';
import { STEP_PARTS } from './steps.js';
import { TRAINING_PARTS } from './training.js';
import { confirm, count, megabytes, positionals, printTable, ROWS, RUNS, takeTurns } from './report.js';

const NAMES = Object.keys(CONTENDERS);

async function lanceToDiscard(name, rows) {
  const table = await tableOf(rows);
  return toDiscard(name, rows, (port) => CONTENDERS[name](table, port));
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

const PARTS = {
  async discard() {
    printTable('To a server that discards', await takeTurns(NAMES, (name) => lanceToDiscard(name, ROWS)));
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
  ...PARQUET_PARTS,
  ...BINLOG_PARTS,
  ...BULK_PARTS,
  ...CHROMA_PARTS,
  ...LATER_PARTS,
  ...STEP_PARTS,
  ...TRAINING_PARTS,
  ...LAION_PARTS,
  ...FLEET_PARTS,
  ...SERVICE_PARTS,
  async memory() {
    const results = await takeTurns([ROWS, 10 * ROWS], (rows) => lanceToDiscard('vecferry', rows));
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
