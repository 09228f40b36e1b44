// The part of the benchmark about the service: its memory with many jobs, and its API while a sync has both cores.
import { execFileSync } from 'node:child_process';
import { mkdtempSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { startDiscardServer } from '../test/servers/discard.js';
import { keepRunning, location, tableOf, using, vecferry, WORK } from './contenders.js';
import { confirm, count, megabytes, ROWS, takeTurns } from './report.js';

const JOBS = 200;
const IDLE_MS = 20_000;
/** As the page does, but forty times as often. */
const PAUSE_MS = 25;
const ZONES = ['UTC', 'Europe/Berlin', 'America/New_York', 'Asia/Shanghai'];

function writeJobs(table, port) {
  const folder = mkdtempSync(join(WORK, 'jobs-'));
  for (let job = 0; job < JOBS; job++) {
    const schedule = { cron: `${job % 60} 3 29 2 *`, timezone: ZONES[job % ZONES.length] };
    const target = { uri: location(port), index: 'FLAT' };
    writeFileSync(
      join(folder, `job-${job}.yaml`),
      JSON.stringify({ name: `job-${job}`, source: table, target, schedule }),
    );
  }
  return folder;
}

/** Of a process and its children. */
function residentBytes(pid) {
  const lines = execFileSync('ps', ['-A', '-o', 'pid=,ppid=,rss='], { encoding: 'utf8' }).trim().split('\n');
  const own = lines
    .map((line) => line.trim().split(/\s+/).map(Number))
    .filter((ids) => ids.slice(0, 2).includes(pid));
  return own.reduce((sum, [, , kilobytes]) => sum + 1024 * kilobytes, 0);
}

const percentile = (times, share) => times.toSorted((a, b) => a - b)[Math.ceil(share * times.length) - 1];

async function serveOnce(port, { received }) {
  const started = performance.now();
  const service = await keepRunning(
    vecferry('serve', writeJobs(await tableOf(ROWS), port), '--port', '0'),
    '"url"',
  );
  const [seconds, { url }] = [(performance.now() - started) / 1000, JSON.parse(service.line)];
  const times = { jobs: [], run: [], metrics: [] };
  const timed = async (name, path) => {
    const asked = performance.now();
    const response = await fetch(url + path);
    const text = await response.text();
    times[name].push(performance.now() - asked);
    confirm(path, response.status, 200);
    return text;
  };
  try {
    await sleep(IDLE_MS);
    const peakBytes = residentBytes(service.pid);
    for (const job of [0, 1, 2]) {
      let run = await (await fetch(`${url}/api/jobs/job-${job}/runs`, { method: 'POST' })).json();
      for (let polls = 0; ['queued', 'running'].includes(run.status); polls++) {
        confirm('the list of jobs', JSON.parse(await timed('jobs', '/api/jobs')).jobs.length, JOBS);
        run = JSON.parse(await timed('run', `/api/runs/${run.id}`));
        await (polls % 10 === 0 ? timed('metrics', '/metrics') : undefined);
        await sleep(PAUSE_MS);
      }
      confirm('the service', received.rows + received.upserted, (job + 1) * ROWS);
    }
    await sleep(IDLE_MS);
    const figures = Object.entries(times).flatMap(([name, all]) => [
      [`${name}50`, percentile(all, 0.5)],
      [`${name}95`, percentile(all, 0.95)],
      [`${name}Count`, all.length],
    ]);
    return { seconds, peakBytes, laterBytes: residentBytes(service.pid), ...Object.fromEntries(figures) };
  } finally {
    await service.stop();
  }
}

export const SERVICE_PARTS = {
  async service() {
    const found = (await takeTurns(['serve'], () => using(startDiscardServer, serveOnce))).get('serve');
    const memory = `${megabytes(found.peakBytes)} idle, and ${megabytes(found.laterBytes)} idle after the syncs`;
    console.log(`\nThe service with ${JOBS} jobs: listening after ${found.seconds.toFixed(1)} s; ${memory}`);
    console.log('\n| during a sync | requests | median | 95th percentile |\n|---|--:|--:|--:|');
    for (const [name, path] of Object.entries({
      jobs: '/api/jobs',
      run: '/api/runs/ID',
      metrics: '/metrics',
    })) {
      const cells = [50, 95].map((share) => `${found[name + share].toFixed(1)} ms`);
      console.log(`| \`${path}\` | ${count(found[`${name}Count`])} | ${cells.join(' | ')} |`);
    }
  },
};
