// The parts of the benchmark that build and read a training set. They have a tenth as many photos as others have rows.
import { existsSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { CACHE } from '../scripts/cache.js';
import { pythonEnvironment } from '../scripts/python.js';
import { measure, output, vecferry, WORK } from './contenders.js';
import { confirm, count, megabytes, printTable, ROWS, takeTurns } from './report.js';

const PHOTOS = ROWS / 10;
const RANDOM_ROWS = 1024;
const HEX = { format: 'alpaca', image_encoding: 'hex' };

const here = (path) => fileURLToPath(new URL(path, import.meta.url));
const script = (environment, path, ...args) => [
  join(pythonEnvironment(environment), 'python'),
  here(path),
  ...args,
];
const clear = (...names) =>
  names.forEach((name) => rmSync(join(WORK, name), { recursive: true, force: true }));

async function dataOf(photos) {
  const path = join(CACHE, `bench-training-${photos}`);
  if (!existsSync(path)) {
    const first = photos > PHOTOS ? [await dataOf(PHOTOS)] : [];
    console.error(`writing ${path} (once)`);
    rmSync(`${path}.draft`, { recursive: true, force: true });
    await output(script('models', 'training_data.py', 'photos', `${path}.draft`, photos, ...first));
    renameSync(`${path}.draft`, path);
  }
  return path;
}

function joinJob(docs, images, target) {
  const steps = [1, 2, 3].map((number) => ({
    join: {
      with: images,
      match: { [`image_id${number}`]: 'image_id' },
      columns: { image_data: `image${number}` },
    },
  }));
  return { source: docs, key: 'docid', steps, target };
}

const setOf = (uri, options) => ({
  uri,
  prompt: '{text}',
  images: ['image1', 'image2', 'image3'],
  ...options,
});
const oneJob = (data, target) => [joinJob(`${data}/docs.jsonl`, `images:${data}/photos`, target)];
const threeJobs = (data, target) => [
  { source: `images:${data}/photos`, target: 'tables/images.lance' },
  { source: `${data}/docs.jsonl`, key: 'docid', target: 'tables/docs.lance' },
  joinJob('tables/docs.lance', 'tables/images.lance', target),
];

/** Runs jobs in turn, with no state. Gives their times added up, and the highest peak. */
async function runJobs(jobs) {
  const total = { seconds: 0, cpuSeconds: 0, peakBytes: 0 };
  clear('.vecferry');
  for (const job of jobs) {
    writeFileSync(join(WORK, 'job.yaml'), JSON.stringify(job));
    const { seconds, cpuSeconds, peakBytes } = await measure(vecferry('sync', 'job.yaml'));
    total.seconds += seconds;
    total.cpuSeconds += cpuSeconds;
    total.peakBytes = Math.max(total.peakBytes, peakBytes);
  }
  return total;
}

async function raceBuild(title, jobsOf, sparkTables) {
  const data = await dataOf(PHOTOS);
  const results = await takeTurns(['vecferry', 'PySpark'], (name) => {
    clear('tables', name);
    return name === 'vecferry'
      ? runJobs(jobsOf(data, setOf('training:vecferry/', HEX)))
      : measure(script('spark', 'peers/spark_build.py', data, name, ...sparkTables));
  });
  const digests = [];
  for (const files of ['vecferry/train.jsonl', 'PySpark/*.json']) {
    digests.push(await output(script('oracles', 'training_data.py', 'digest', files)));
  }
  if (digests[0] !== digests[1] || JSON.parse(digests[0]).rows === 0) {
    throw new Error(`the two sets differ: ${digests}`);
  }
  clear('tables', 'vecferry', 'PySpark');
  printTable(`${count(PHOTOS)} photos to alpaca with hex, ${title}; a row is a photo`, results, PHOTOS);
}

async function raceLoaders() {
  const epoch = (location) => [process.execPath, here('epoch.js'), location, 'epoch.json'];
  const pytorch = (how) => script('models', 'peers/data_loader.py', 'joined.lance', how, 'epoch.json');
  const commands = {
    vecferry: epoch('joined.lance'),
    'vecferry, from the Parquet set': epoch('training:parquet/'),
    'DataLoader with Pillow': pytorch('plain'),
    "the same with Pillow's `draft`": pytorch('draft'),
  };
  let first;
  const results = await takeTurns(Object.keys(commands), async (name) => {
    const result = await measure(commands[name]);
    const { images, centre } = JSON.parse(readFileSync(join(WORK, 'epoch.json'), 'utf8'));
    confirm(name, images, PHOTOS);
    if (!(Math.abs(centre - (first ??= centre)) < 0.02)) {
      throw new Error(`${name} gave other pixels: ${centre}, and not ${first}`);
    }
    return result;
  });
  printTable(`One shuffled epoch of ${count(PHOTOS)} photos at 224 x 224; a row is a photo`, results, PHOTOS);
}

export const TRAINING_PARTS = {
  async training() {
    await raceBuild('as three jobs', threeJobs, ['tables']);
    await raceBuild('as one job', oneJob, []);
  },
  async loader() {
    const data = await dataOf(PHOTOS);
    const targets = ['joined.lance', setOf('training:parquet/', { format: 'huggingface' })];
    await runJobs(targets.flatMap((target) => oneJob(data, target)));
    await raceLoaders();
    const locations = { vecferry: 'joined.lance', Parquet: 'training:parquet/' };
    const results = await takeTurns(Object.keys(locations), (name) =>
      measure([process.execPath, here('random-rows.js'), locations[name], RANDOM_ROWS]),
    );
    printTable(
      `${count(RANDOM_ROWS)} rows in a random order, from Lance and from Parquet`,
      results,
      RANDOM_ROWS,
    );
    clear('joined.lance', 'parquet');
  },
  async 'training-memory'() {
    const results = await takeTurns([PHOTOS, 10 * PHOTOS], async (photos) => {
      const jobs = threeJobs(await dataOf(photos), setOf('training:set/', { format: 'webdataset' }));
      return runJobs(jobs).finally(() => clear('tables', 'set'));
    });
    console.log('\nThree jobs to webdataset\n\n| photos | seconds | peak memory |\n|--:|--:|--:|');
    for (const [photos, { seconds, peakBytes }] of results) {
      console.log(`| ${count(photos)} | ${seconds.toFixed(1)} | ${megabytes(peakBytes)} |`);
    }
  },
};
