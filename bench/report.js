// The benchmark's settings, and how its runs are repeated and printed.
import { parseArgs } from 'node:util';

export const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    rows: { type: 'string', default: '200000' },
    runs: { type: 'string', default: '3' },
    without: { type: 'string', multiple: true, default: [] },
  },
});
export const [ROWS, RUNS] = [Number(values.rows), Number(values.runs)];

const median = (numbers) => numbers.toSorted((a, b) => a - b)[numbers.length >> 1];
export const count = (number) => Math.round(number).toLocaleString('en-US');
export const megabytes = (bytes) => `${count(bytes / 1e6)} MB`;

/** Runs each entry that `--without` leaves RUNS times, taking turns, and gives the median of every figure by name. */
export async function takeTurns(entries, runOnce) {
  const names = entries.filter((name) => !values.without.some((part) => String(name).includes(part)));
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

export function confirm(name, arrived, rows) {
  if (arrived !== rows) {
    throw new Error(`${name} delivered ${arrived} of ${rows} rows`);
  }
}

export function printTable(title, results, rows = ROWS) {
  const ours = results.get('vecferry');
  console.log(
    `\n${title}\n\n| | seconds | rows/s | CPU a row | peak memory | vecferry's speed to it |\n|---|--:|--:|--:|--:|--:|`,
  );
  for (const [name, { seconds, cpuSeconds, peakBytes }] of results) {
    const cpu = `${count((cpuSeconds / rows) * 1e6)} µs`;
    const cells = [
      name,
      seconds.toFixed(2),
      count(rows / seconds),
      cpu,
      megabytes(peakBytes),
      (seconds / ours.seconds).toFixed(2),
    ];
    console.log(`| ${cells.join(' | ')} |`);
  }
}
