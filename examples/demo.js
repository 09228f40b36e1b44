// npm run demo: writes a small Lance table, syncs it into an embedded Milvus, verifies it and searches it.
import { spawnSync } from 'node:child_process';
import { copyFileSync, mkdirSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { MilvusClient } from '@zilliz/milvus2-sdk-node';
import { startLite } from '../dist/connectors/milvus/server/lite.js';
import { pythonEnvironment } from '../scripts/python.js';

const here = (path) => fileURLToPath(new URL(path, import.meta.url));
const folder = resolve(process.argv[2] ?? here('../demo'));
const hex = (rgb) => `#${Buffer.from(rgb).toString('hex')}`;

function vecferry(command) {
  console.log(`\n$ vecferry ${command} 'lance->milvus'`);
  const args = [here('../dist/src/cli/main.js'), command, 'lance->milvus'];
  const { status } = spawnSync(process.execPath, args, { cwd: folder, stdio: 'inherit' });
  if (status !== 0) {
    process.exit(status ?? 1);
  }
}

/** Every three-digit web colour, with its red, green and blue as the vector. */
async function writeColours() {
  const rows = Array.from({ length: 4096 }, (_, id) => {
    const rgb = [id >> 8, (id >> 4) & 15, id & 15].map((digit) => digit * 17);
    return { id: BigInt(id), name: hex(rgb), vector: rgb };
  });
  // LanceDB reads this as it loads, and otherwise warns that the new table did not exist.
  process.env.LANCEDB_LOG ??= 'error';
  const { connect } = await import('@lancedb/lancedb');
  await (await connect(folder)).createTable('colours', rows, { mode: 'overwrite' });
}

/** Searches with Milvus's own SDK, as an application would. */
async function search(rgb) {
  const server = await startLite(join(folder, 'demo.db'), {
    readOnly: true,
    signal: new AbortController().signal,
  });
  try {
    const client = new MilvusClient({ address: server.hostPort, telemetry: { enabled: false } });
    const collection = { collection_name: 'colours' };
    await client.loadCollection(collection);
    const { results } = await client.search({
      ...collection,
      data: [rgb],
      limit: 3,
      output_fields: ['name'],
    });
    await client.closeConnection();
    console.log(`\nThe colours nearest to ${hex(rgb)}, as Milvus finds them:`);
    results.forEach(({ name, score }) => console.log(`  ${name}  distance ${score.toFixed(1)}`));
  } finally {
    await server.stop();
  }
}

process.env.VECFERRY_MILVUS_LITE ??= join(pythonEnvironment('milvus-lite'), 'milvus-lite');
mkdirSync(folder, { recursive: true });
copyFileSync(here('vecferry.yaml'), join(folder, 'vecferry.yaml'));
await writeColours();
console.log(`Wrote colours.lance and vecferry.yaml in ${folder}`);
['plan', 'sync', 'verify'].forEach(vecferry);
await search([250, 140, 10]);
