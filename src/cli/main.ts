#!/usr/bin/env node
// Declares the commands. Each is loaded only when it runs, which keeps `--help` fast.
import { createRequire } from 'node:module';
import { Command, CommanderError } from 'commander';
import type { CommandHandler, Flags } from './command.js';

const { version } = createRequire(import.meta.url)('../../../package.json') as { version: string };

const JOB_HELP = "a job file, SOURCE TARGET, or 'SOURCE->TARGET'";
const STATE = ['--state <folder>', 'the state folder, on disk or S3 (default: .vecferry)'] as const;
const PAIR = 'items.lance milvus://localhost:19530/items';

const program = new Command('vecferry')
  .description('Moves data into, out of and between vector stores, and proves that every row arrived.')
  .version(version)
  .exitOverride()
  .configureOutput({ outputError: () => undefined })
  .addHelpText('after', `\nExamples:\n  vecferry sync ${PAIR}\n  vecferry verify 'lance->milvus'`);

function collect(value: string, earlier: readonly string[] = []): string[] {
  return [...earlier, value];
}

function bareCommand(
  usage: string,
  summary: string,
  example: string,
  load: () => Promise<{ run: CommandHandler }>,
): Command {
  const declared = program
    .command(usage)
    .description(summary)
    .addHelpText('after', `\nExample:\n  vecferry ${example}`)
    .action(async () => {
      const { execute } = await import('./execute.js');
      process.exitCode = await execute(load, declared.args, declared.opts<Flags>());
    });
  return declared
    .option('--json', 'print the result as one JSON object')
    .option('--verbose', 'show stack traces');
}

function command(...declaration: Parameters<typeof bareCommand>): Command {
  return bareCommand(...declaration)
    .option('--set <path=value>', 'set any option, as in target.metric=L2', collect)
    .option('--plugin <module>', "add a plug-in's sources, targets and steps", collect);
}

function jobCommand(
  name: string,
  summary: string,
  example: string,
  load: () => Promise<{ run: CommandHandler }>,
): Command {
  return command(name, summary, `${name} ${example}`, load)
    .argument('[job...]', JOB_HELP)
    .option('--key <column>', 'the column that identifies a row')
    .option('--mode <mode>', 'sync, upsert, append or replace')
    .option('--max-rejects <n>', 'put up to n bad rows aside instead of stopping')
    .option(...STATE);
}

const LIMIT = ['--limit <n>', "a trial with the source's first n rows"] as const;
const FULL = ['--full', 'write every row again, changed or not'] as const;
const ALLOW_DELETES = [
  '--allow-deletes',
  'go on where max_delete, or a changed source, would stop the run',
] as const;

jobCommand('sync', 'bring the target up to date', PAIR, () => import('./sync.js'))
  .alias('run')
  .option(...ALLOW_DELETES)
  .option('--follow', 'keep going until stopped, and show the lag')
  .option(...FULL)
  .option(...LIMIT);
jobCommand('plan', 'show what sync would do, and write nothing', 'job.yaml', () => import('./plan.js'))
  .option(...FULL)
  .option(...LIMIT);
jobCommand(
  'verify',
  'read both ends and compare every row and value',
  "'lance->milvus'",
  () => import('./verify.js'),
)
  .option(...LIMIT)
  .option('--allow-extra', 'pass although the target holds rows that the source lacks')
  .option('--recall', "also compare the target's searches with exact ones in the source")
  .option('--repair', 'mend the rows that differ, and compare again')
  .option(...ALLOW_DELETES);
command(
  'import',
  'bulk-import Parquet or mjson files into Milvus, each once',
  'import s3://a-bucket/drop/ milvus://localhost:19530/items',
  () => import('./import.js'),
)
  .argument('[job...]', 'FILES TARGET, or a job file; FILES is a file, a folder or a quoted glob')
  .option('--key <column>', 'for a collection with auto IDs: the field that identifies a row')
  .option('--follow', 'keep looking for new files until stopped')
  .option(...STATE);
command(
  'runs [job...]',
  'list past and running runs, of one job or of all',
  'runs job.yaml',
  () => import('./runs.js'),
)
  .option(...STATE)
  .option('--limit <n>', 'how many runs to show (default: 20)');
command(
  'inspect <location>',
  'show columns, row count and first rows',
  'inspect items.lance',
  () => import('./inspect.js'),
).option('--limit <n>', 'how many rows to show (default: 5)');
jobCommand('init', 'write a commented job file (default: job.yaml)', PAIR, () => import('./init.js'))
  .option('--output <file>', 'the file to write')
  .option('--from <file>', 'convert a milvus-migration YAML or a Spark-Milvus properties file');
jobCommand('check', 'lint a job without connecting', 'job.yaml', () => import('./check.js'));
bareCommand(
  'serve <folder>',
  "run a folder's jobs on their schedules, with an API and a page",
  'serve jobs/',
  () => import('./serve.js'),
)
  .option('--port <port>', 'the port of the API and the page (default: 8484)')
  .option('--host <address>', 'any but loopback needs VECFERRY_TOKEN (default: 127.0.0.1)')
  .option('--tls-cert <file>', 'serve HTTPS with this certificate')
  .option('--tls-key <file>', "the certificate's key")
  .option(
    '--state <folder>',
    "for the service, and jobs that name none (default: .vecferry in the jobs' folder)",
  )
  .option('--max-runs <n>', 'runs at once, those that follow aside (default: the cores, and at least 4)')
  .option('--max-imports <n>', 'import tasks at once on one Milvus, of all jobs (default: 4)')
  .option('--grace <duration>', 'how long a run may take to stop at a checkpoint (default: 20s)');
bareCommand(
  'worker',
  'work on the splits of jobs whose executor is a queue',
  'worker --queue redis://localhost:6379',
  () => import('./worker.js'),
)
  .option('--queue <url>', "the jobs' Redis (default: VECFERRY_QUEUE)")
  .option('--lease <duration>', 'how long it may be silent before others take its splits (default: 30s)');

try {
  await program.parseAsync();
} catch (error) {
  if (!(error instanceof CommanderError)) {
    throw error;
  }
  if (error.exitCode !== 0) {
    process.exitCode = (await import('./execute.js')).reportUsageError(
      error,
      process.argv.includes('--json'),
    );
  }
}
