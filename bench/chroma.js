// Lance to Chroma, and from there to Parquet.
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { pythonEnvironment } from '../scripts/python.js';
import { startChroma } from '../test/servers/chroma.js';
import { measure, output, tableOf, using, vecferry, WORK } from './contenders.js';
import { confirm, printTable, ROWS, takeTurns } from './report.js';

const PEER = fileURLToPath(new URL('peers/chroma_client.py', import.meta.url));
const client = (...args) => [join(pythonEnvironment('chroma'), 'python'), PEER, ...args];
const at = (port) => `chroma://127.0.0.1:${port}/bench`;

/** With its default index, the server would take ten times as long as either client. */
const SMALL_INDEX = ['--set', 'target.index.params={max_neighbors: 4, ef_construction: 4}'];

const LOADS = {
  vecferry: (port, table) => vecferry('sync', table, at(port), ...SMALL_INDEX),
  'chromadb, 2 threads': (port, table) => client('load', port, table),
};
const READS = {
  vecferry: (port, file) => vecferry('sync', at(port), file),
  'chromadb, 2 threads': (port, file) => client('read', port, file),
};

export const CHROMA_PARTS = {
  async chroma() {
    const rows = Math.ceil(ROWS / 4);
    const table = await tableOf(rows);
    const load = async (name, port) => {
      const result = await measure(LOADS[name](port, table));
      confirm(name, Number(await output(client('count', port, ''))), rows);
      return result;
    };
    const loads = await takeTurns(Object.keys(LOADS), (name) =>
      using(startChroma, (port) => load(name, port)),
    );
    printTable(`To Chroma, ${rows} rows`, loads, rows);

    const file = join(WORK, 'from-chroma.parquet');
    const reads = await using(startChroma, async (port) => {
      await load('vecferry', port);
      return takeTurns(Object.keys(READS), async (name) => {
        rmSync(file, { force: true });
        const result = await measure(READS[name](port, file));
        confirm(name, Number(await output(client('count', port, file))), rows);
        return result;
      });
    });
    printTable(`From Chroma to Parquet, ${rows} rows`, reads, rows);
  },
};
