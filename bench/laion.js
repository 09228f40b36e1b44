// The parts of the benchmark that prepare a table like LAION's. It has fifty times as many rows as the others.
import { existsSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { CACHE } from '../scripts/cache.js';
import { pythonEnvironment } from '../scripts/python.js';
import { measure, output, script, vecferry, WORK } from './contenders.js';
import { count, printTable, ROWS, takeTurns } from './report.js';

const LAION_ROWS = 50 * ROWS;
const OUT = join(WORK, 'prepared');
const here = (path) => fileURLToPath(new URL(path, import.meta.url));
const sparkProgram = (name) => join(pythonEnvironment('spark'), name);

async function dataOf(rows) {
  const path = join(CACHE, `bench-laion-${rows}`);
  if (!existsSync(path)) {
    console.error(`writing ${path} (once)`);
    rmSync(`${path}.draft`, { recursive: true, force: true });
    await output(script('laion_data.py', 'write', `${path}.draft`, rows));
    renameSync(`${path}.draft`, path);
  }
  return path;
}

/** Runs the commands in turn, each into an empty folder, and confirms that all give the same rows. */
async function race(title, commands) {
  let first;
  const results = await takeTurns(Object.keys(commands), async (name) => {
    const result = await measure(commands[name]);
    const digest = await output(script('laion_data.py', 'digest', `${OUT}/**/*.parquet`));
    const [rows, hashes] = JSON.parse(digest);
    if (digest !== (first ??= digest) || rows !== hashes || rows < 0.9 * LAION_ROWS) {
      throw new Error(`${name} gave other rows: ${digest}, and the first ${first}`);
    }
    [OUT, join(WORK, '.vecferry')].forEach((path) => rmSync(path, { recursive: true, force: true }));
    return result;
  });
  printTable(`${count(LAION_ROWS)} rows, ${title}`, results, LAION_ROWS);
}

export const LAION_PARTS = {
  async 'laion-joins'() {
    const data = await dataOf(LAION_ROWS);
    const joins = ['aesthetic', 'punsafe', 'pwatermark'].map((name) => ({
      join: { with: `parquet:${data}/${name}`, match: 'hash' },
    }));
    const steps = [...joins, { dedupe: { by: 'hash', order_by: 'similarity desc' } }];
    writeFileSync(
      join(WORK, 'joins.yaml'),
      JSON.stringify({ source: `parquet:${data}/meta`, steps, target: `parquet:${OUT}/` }),
    );
    const bare = (how) => [process.execPath, here('peers/laion_duckdb.js'), data, OUT, how];
    await race('three joins and a dedupe', {
      vecferry: vecferry('sync', 'joins.yaml'),
      'bare DuckDB': bare('plain'),
      "bare DuckDB, with vecferry's optimiser setting": bare('tuned'),
    });
  },
  async laion() {
    const data = await dataOf(LAION_ROWS);
    Object.assign(process.env, { LAION: data, PREPARED: OUT, SPARK_LOCAL_IP: '127.0.0.1' });
    process.env.PATH = `${sparkProgram('')}:${process.env.PATH}`;
    const job = (...settings) =>
      vecferry(
        'sync',
        here('../examples/laion/1-prepare.yaml'),
        '--state',
        '.vecferry',
        ...settings.flatMap((one) => ['--set', one]),
      );
    const conf = [
      'driver.memory=8g',
      'driver.host=127.0.0.1',
      'ui.enabled=false',
      'sql.shuffle.partitions=16',
    ];
    await race('the whole job', {
      vecferry: job(),
      'vecferry, memory_limit 1GB': job('engine.memory_limit=1GB'),
      'vecferry on Spark': job(
        'engine=spark',
        'engine.master=local[*]',
        ...conf.map((one) => `engine.conf.spark.${one}`),
      ),
      'PySpark with mmh3': [sparkProgram('python'), here('peers/laion_spark.py'), data, OUT],
    });
  },
};
