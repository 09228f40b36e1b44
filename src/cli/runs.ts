import { formatCount, formatSeconds } from '../core/text/units.js';
import { runs, type RunsResult } from '../index.js';
import { jobFrom, optionsFrom } from './arguments.js';
import type { CommandHandler } from './command.js';
import { table } from './text.js';

const COUNTS = ['read', 'written', 'unchanged', 'deleted', 'rejected'] as const;
const COUNT_HEADS = COUNTS.map((name) => name.toUpperCase());
const HEAD = ['STARTED (UTC)', 'COMMAND', 'STATUS', 'TIME', ...COUNT_HEADS, 'JOB'];

function describe(run: RunsResult['runs'][number]): string[] {
  const isBehind = run.status === 'running' && run.lag_seconds !== undefined;
  return [
    run.started.slice(0, 19).replace('T', ' '),
    run.command,
    isBehind ? `running, lag ${formatSeconds(run.lag_seconds)}` : run.status,
    formatSeconds(run.seconds),
    ...COUNTS.map((name) => formatCount(run.rows[name])),
    `${run.name ?? run.source} -> ${run.target}`,
  ];
}

export const run: CommandHandler = async (words, flags) => {
  const result = await runs(words.length > 0 ? jobFrom(words) : undefined, await optionsFrom(flags));
  if (result.runs.length === 0) {
    return { result, lines: ['no runs are on record; name the job file, or its state folder with --state'] };
  }
  const [head, ...rows] = table([HEAD, ...result.runs.map(describe)]);
  const lines = result.runs.flatMap(({ error }, place) => [
    rows[place],
    ...(error ? [`    error: ${error.message}`] : []),
  ]);
  return { result, lines: [head, ...lines] };
};
