// Declares the commands. Each is loaded only when it runs, which keeps `--help` fast.
import { Command, type ParseOptionsResult } from 'commander';
import { JOB_MODES } from '../core/contracts/job.js';
import { VERSION } from '../core/system/package.js';
import type { LoadCommand } from './command.js';

type Flag = readonly [usage: string, meaning: string, collect?: typeof repeatable];

interface Declaration {
  readonly name: string;
  readonly alias?: string;
  readonly summary: string;
  readonly words?: readonly [usage: string, meaning: string];
  readonly flags: readonly Flag[];
  /** What follows the command's name. The first is also in the list of all commands. */
  readonly examples: readonly string[];
  readonly load: LoadCommand;
}

function repeatable(value: string, earlier: readonly string[] = []): string[] {
  return [...earlier, value];
}

const PAIR = 'items.lance milvus://localhost:19530/items';
const JOB = ['[job...]', "a job file, SOURCE TARGET, or 'SOURCE->TARGET'"] as const;

const STATE: Flag = ['--state <folder>', 'the state folder, on disk or S3 (default: .vecferry)'];
const LIMIT: Flag = ['--limit <n>', "a trial with the source's first n rows"];
const FULL: Flag = ['--full', 'write every row again, changed or not'];
const ALLOW_DELETES: Flag = [
  '--allow-deletes [=n]',
  'let this run remove up to n rows where a guard would stop it (default: the number at which it last stopped)',
];
const OUTPUT_FLAGS: readonly Flag[] = [
  ['--json', 'print the result as one JSON object'],
  ['--verbose', 'show stack traces'],
];
const OPTION_FLAGS: readonly Flag[] = [
  ['--set <path=value>', 'set any option, as in target.metric=L2', repeatable],
  ['--plugin <module>', "add a plug-in's sources, targets and steps", repeatable],
];
const JOB_FLAGS: readonly Flag[] = [
  ...OPTION_FLAGS,
  ['--key <column>', 'the column that identifies a row'],
  ['--mode <mode>', `one of ${JOB_MODES.join(', ')}`],
  ['--max-rejects <n>', 'put up to n bad rows aside instead of stopping'],
  ['--min-recall <share>', 'fail if searches find less than this share, 0 to 1, of the exact neighbours'],
  STATE,
];

const COMMANDS: readonly Declaration[] = [
  {
    name: 'sync',
    alias: 'run',
    summary: 'bring the target up to date',
    words: JOB,
    flags: [
      ...JOB_FLAGS,
      ALLOW_DELETES,
      ['--follow', 'keep going until stopped, and show the lag'],
      ['--schema-only', 'create the target with its indexes, and move no row'],
      FULL,
      LIMIT,
    ],
    examples: [PAIR, "'lance->milvus' --limit 1000", 'job.yaml --set target.metric=L2'],
    load: () => import('./sync.js'),
  },
  {
    name: 'plan',
    summary: 'show what sync would do, and write nothing',
    words: JOB,
    flags: [...JOB_FLAGS, FULL, LIMIT],
    examples: ['job.yaml'],
    load: () => import('./plan.js'),
  },
  {
    name: 'verify',
    summary: 'read both ends and compare every row and value',
    words: JOB,
    flags: [
      ...JOB_FLAGS,
      LIMIT,
      ['--allow-extra', 'pass although the target holds rows that the source lacks'],
      ['--recall', "also compare the target's searches with exact ones in the source"],
      ['--repair', 'mend the rows that differ, and compare again'],
      ALLOW_DELETES,
    ],
    examples: ["'lance->milvus'", 'job.yaml --repair'],
    load: () => import('./verify.js'),
  },
  {
    name: 'import',
    summary: 'bulk-import Parquet or mjson files into Milvus, each once',
    words: ['[job...]', 'FILES TARGET, or a job file; FILES is a file, a folder or a quoted glob'],
    flags: [
      ...OPTION_FLAGS,
      ['--key <column>', 'for a collection with auto IDs: the field that identifies a row'],
      ['--follow', 'keep looking for new files until stopped'],
      STATE,
    ],
    examples: ['s3://a-bucket/drop/ milvus://localhost:19530/items'],
    load: () => import('./import.js'),
  },
  {
    name: 'runs',
    summary: 'list past and running runs, of one job or of all',
    words: JOB,
    flags: [...OPTION_FLAGS, STATE, ['--limit <n>', 'how many runs to show (default: 20)']],
    examples: ['job.yaml'],
    load: () => import('./runs.js'),
  },
  {
    name: 'inspect',
    summary: 'show columns, indexes, row count and first rows',
    words: ['<location>', "a path, a URL or a dataset's name"],
    flags: [...OPTION_FLAGS, ['--limit <n>', 'how many rows to show (default: 5)']],
    examples: ['items.lance'],
    load: () => import('./inspect.js'),
  },
  {
    name: 'init',
    summary: 'write a commented job file (default: job.yaml)',
    words: ['[job...]', 'SOURCE TARGET, or the name of the file to write'],
    flags: [
      ...JOB_FLAGS,
      ['--output <file>', 'the file to write'],
      ['--from <file>', 'convert a milvus-migration YAML or a Spark-Milvus properties file'],
    ],
    examples: [PAIR, 'items.parquet --from spark-milvus.properties'],
    load: () => import('./init.js'),
  },
  {
    name: 'check',
    summary: 'lint a job without connecting',
    words: JOB,
    flags: JOB_FLAGS,
    examples: ['job.yaml'],
    load: () => import('./check.js'),
  },
  {
    name: 'serve',
    summary: "run a folder's jobs on their schedules, with an API and a page",
    words: ['<folder>', 'the folder of job files'],
    flags: [
      ['--port <port>', 'the port of the API and the page (default: 8484)'],
      ['--host <address>', 'any but loopback needs VECFERRY_TOKEN (default: 127.0.0.1)'],
      ['--tls-cert <file>', 'serve HTTPS with this certificate'],
      ['--tls-key <file>', "the certificate's key"],
      [
        '--state <folder>',
        "for the service, and jobs that name none (default: .vecferry in the jobs' folder)",
      ],
      ['--max-runs <n>', 'runs at once, those that follow aside (default: the cores, and at least 4)'],
      ['--max-imports <n>', 'import tasks at once on one Milvus, of all jobs (default: 4)'],
      ['--grace <duration>', 'how long a run may take to stop at a checkpoint (default: 20s)'],
    ],
    examples: ['jobs/'],
    load: () => import('./serve.js'),
  },
  {
    name: 'worker',
    summary: 'work on the splits of jobs whose executor is a queue',
    flags: [
      ['--queue <url>', "the jobs' Redis (default: VECFERRY_QUEUE)"],
      ['--lease <duration>', 'how long it may be silent before others take its splits (default: 30s)'],
    ],
    examples: ['--queue redis://localhost:6379'],
    load: () => import('./worker.js'),
  },
];

function examplesHelp(lines: readonly string[]): string {
  const heading = lines.length > 1 ? 'Examples:' : 'Example:';
  return ['', heading, ...lines.map((line) => `  vecferry ${line}`)].join('\n');
}

class Program extends Command {
  /** Commander would take the word after a bare `--allow-deletes` for its value, and that word may be the job. */
  override parseOptions(words: string[]): ParseOptionsResult {
    return super.parseOptions(words.map((word) => (word === '--allow-deletes' ? `${word}=true` : word)));
  }
}

/** `act` runs the command that the words name. Mistakes in them are thrown, and not printed. */
export function createProgram(act: (load: LoadCommand, declared: Command) => Promise<void>): Command {
  const program = new Program('vecferry')
    .description('Moves data into, out of and between vector stores, and proves that every row arrived.')
    .version(VERSION)
    .exitOverride()
    .configureOutput({ outputError: () => undefined })
    .addHelpText('after', examplesHelp(COMMANDS.map(({ name, examples }) => `${name} ${examples[0]}`)));
  for (const { name, alias, summary, words, flags, examples, load } of COMMANDS) {
    const declared: Command = program
      .command(name)
      .aliases(alias ? [alias] : [])
      .description(summary)
      .addHelpText('after', examplesHelp(examples.map((example) => `${name} ${example}`)))
      .action(() => act(load, declared));
    if (words) {
      declared.argument(...words);
    }
    for (const [usage, meaning, collect] of [...flags, ...OUTPUT_FLAGS]) {
      const option = declared.createOption(usage, meaning);
      option.flags = usage.replace(' [=', '[=');
      declared.addOption(collect ? option.argParser(collect) : option);
    }
  }
  return program;
}
