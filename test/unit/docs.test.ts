// The README and the docs against the product: command lines, job files, links and paths. Nothing here connects.
import {
  cpSync,
  existsSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import type { Command } from 'commander';
import picomatch from 'picomatch';
import { afterAll, beforeAll, expect, test, vi } from 'vitest';
import { optionsPage } from '../../scripts/options-page.js';
import { messageOf } from '../../src/core/errors.js';
import { folder, ROOT } from '../support/command.js';
import { type Block, type Page, PAGES, parsePage, type Piece, writeNamedBlocks } from '../support/manual.js';
import { commandsOn } from '../support/shell-words.js';

// Node loads the build itself, which is quicker than Vite and lets a plug-in find the running copy.
const load = createRequire(join(ROOT, 'package.json'));
const { check } = load('./dist/src/index.js');
const { jobFrom, optionsFrom } = load('./dist/src/cli/arguments.js');
const { createProgram } = load('./dist/src/cli/program.js');
const { convertFile } = load('./dist/src/job/foreign/convert.js');
const { parseQueue, resolveImport, resolveJob, resolveLocation, resolveSync } = load(
  './dist/scripts/internals.js',
);

const SCRIPTS = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8')).scripts;
const COMMANDS = createProgram(async () => {}).commands;

/** What the reader is taken to have set. */
const VARIABLES = {
  MILVUS_TOKEN: 'x',
  MILVUS_URL: 'milvus://localhost:19530',
  MYSQL_PASSWORD: 'x',
  MYSQL_URL: 'mysql://app@db/shop',
  OPENAI_API_KEY: 'x',
  PWD: folder,
  S3_SECRET: 'x',
  VECFERRY_TOKEN: 'x',
};

/** What stands in for the capitals of a usage line. */
const PLACEHOLDERS = {
  JOB: 'job.yaml',
  SOURCE: 'items.lance',
  TARGET: 'milvus://localhost/items',
  FILES: 'drop/',
  LOCATION: 'items.lance',
  FOLDER: 'jobs/',
  FILE: 'migration.yaml',
  MODULE: 'examples/plugin/arrow-file.mjs',
  N: '1',
  'path=value': 'name=items',
};

/** The files that a page may name without showing them. */
const GIVEN_FILES = {
  'job.yaml':
    'source: items.lance\nsteps: [pca: {input: vector, dims: 8}]\ntarget: milvus://localhost/items\n',
  'vecferry.yaml': 'datasets: {lance: items.lance, milvus: "milvus://localhost/items"}\n',
};

/** Programs and flags that are not the product's. Only their quoting is checked. */
const OTHER_PROGRAMS = /^(cd|curl|docker|export|git|mkdir|python3|(.*\/)?pip)$/;
const OTHER_FLAGS = [
  '--all',
  '--conf',
  '--global',
  '--ignore-scripts',
  '--image_folder',
  '--rows',
  '--runs',
  '--without',
];

/** Blocks that another test checks. */
const ELSEWHERE = {
  ts: 'docs-code.test.ts',
  js: 'docs-code.test.ts',
  python: 'docs-code.test.ts',
  sql: 'steps-examples.test.ts',
};

beforeAll(() => Object.entries(VARIABLES).forEach(([name, value]) => vi.stubEnv(name, value)));
afterAll(() => void vi.unstubAllEnvs());

/** A working directory with the files that a page shows or takes for granted. */
function homeOf({ blocks }: Page) {
  const home = mkdtempSync(join(folder, 'page-'));
  cpSync(join(ROOT, 'test/fixtures/foreign'), home, { recursive: true });
  symlinkSync(join(ROOT, 'examples'), join(home, 'examples'));
  Object.entries(GIVEN_FILES).forEach(([name, text]) => writeFileSync(join(home, name), text));
  writeNamedBlocks(blocks, home);
  return home;
}

/** The command that the words name, or nothing for `--help` and `--version`. */
async function parse(words: readonly string[]) {
  let found: Command | undefined;
  const program = createProgram(async (_load, declared) => void (found = declared));
  [program, ...program.commands].forEach((one) => one.configureOutput({ writeOut: () => {} }));
  await program.parseAsync(words, { from: 'user' }).catch((error) => {
    if (error.exitCode !== 0) {
      throw error;
    }
  });
  return found;
}

async function checkVecferry(words: readonly string[], cwd: string) {
  const command = await parse(words);
  if (!command) {
    return;
  }
  const [args, flags] = [command.args, command.opts()];
  const options = { ...(await optionsFrom(flags)), cwd };
  const checkAny = () => check(args.length > 0 ? jobFrom(args) : 'job.yaml', options);
  const checks = {
    sync: () => resolveSync(jobFrom(args), options),
    plan: () => resolveJob(jobFrom(args), options),
    verify: () => resolveJob(jobFrom(args), options),
    import: () => resolveImport(jobFrom(args), options),
    check: () => check(jobFrom(args), options),
    inspect: () => resolveLocation(args[0], options),
    runs: checkAny,
    init: () => (flags.from ? convertFile(join(cwd, flags.from), args) : checkAny()),
    serve: () => expect(args[0]).toMatch(/\/$/),
    worker: () => expect(parseQueue(flags.queue ?? 'redis://localhost'), 'the queue').toBeDefined(),
  };
  await checks[command.name()]();
}

async function checkCommand([program, ...words]: readonly string[], cwd: string) {
  if (program === 'vecferry') {
    await checkVecferry(words, cwd);
  } else if (program === 'npx') {
    await checkCommand(words, cwd);
  } else if (program === 'npm') {
    const [verb, name] = words.filter((word) => !word.startsWith('-'));
    expect(['audit', 'ci', 'init', 'install', 'link', 'pack', 'run', 'test']).toContain(verb);
    expect(verb !== 'run' || name in SCRIPTS, `package.json has the script ${name}`).toBe(true);
  } else if (program === 'node') {
    words.filter((word) => word.includes('/')).forEach((path) => load.resolve(join(ROOT, path)));
  } else if (!OTHER_PROGRAMS.test(program)) {
    throw new Error(`this test does not know the program ${program}`);
  }
}

async function checkLine(line: string, cwd: string) {
  for (const words of commandsOn(line, VARIABLES)) {
    await checkCommand(words, cwd);
  }
}

const isCommand = (line: string) => /^(\w+=\S+ )*(vecferry|npm|npx|node) /.test(line);

/** In a listing, a line is a command if it has a prompt or starts as one, and otherwise it is output. */
function commandLines({ language, text }: Block) {
  const lines = text
    .replaceAll('\\\n', ' ')
    .split('\n')
    .map((line) => line.trim());
  if (language === 'sh') {
    return lines;
  }
  if (/^(source|target|steps|datasets):|^import .* from /m.test(text)) {
    throw new Error('a job or a program needs a fence with its language');
  }
  return lines
    .filter((line) => line.startsWith('$ ') || isCommand(line))
    .map((line) => line.replace(/^\$ /, ''));
}

async function checkBlock(block: Block, cwd: string) {
  const { language, text } = block;
  if (language === 'yaml') {
    const isSteps = text.startsWith('- ');
    writeFileSync(
      join(cwd, 'block.yaml'),
      isSteps ? `source: a.lance\ntarget: b.lance\nsteps:\n${text}` : text,
    );
    await check('block.yaml', { cwd });
  } else if (language === 'json') {
    JSON.parse(text);
  } else if (['sh', 'console', 'text', 'indented'].includes(language)) {
    for (const line of commandLines(block)) {
      await checkLine(line, cwd).catch((error) => Promise.reject(new Error(`${line}: ${messageOf(error)}`)));
    }
  } else if (!(language in ELSEWHERE)) {
    throw new Error(`no test checks a block in the language "${language}"`);
  }
}

/** A flag on its own must be some command's, and with a value it must suit one of a few usual commands. */
async function checkFlag(text: string, cwd: string) {
  const [flag, value] = text.replace(/^(--[\w-]+)=\w+$/, '$1').split(' ');
  const known = COMMANDS.flatMap(({ options }) => options.map(({ long }) => long));
  if (![...known, '--help', '--version', ...OTHER_FLAGS].includes(flag)) {
    throw new Error(`no command has the flag ${flag}`);
  }
  if (value !== undefined && known.includes(flag)) {
    const jobs = ['job.yaml', 'milvus a.parquet', 'mysql://db/shop/items lance'].map((job) => `sync ${job}`);
    const lines = [...jobs, 'inspect items.lance', 'init', 'serve jobs/', 'worker'];
    const tries = lines.map((line) => checkLine(`vecferry ${line} ${text}`, cwd));
    await Promise.any(tries).catch(({ errors }) => Promise.reject(errors[0]));
  }
}

async function checkSpan({ text }: Piece, cwd: string) {
  const line = text
    .replace(/\[([A-Z ]+)\]/g, '$1')
    .replace(/(?<= )\S+/g, (word) => (Object.hasOwn(PLACEHOLDERS, word) ? PLACEHOLDERS[word] : word));
  const named = /^vecferry (\w+)$/.exec(line)?.[1];
  if (named) {
    expect(COMMANDS.flatMap((command) => [command.name(), ...command.aliases()])).toContain(named);
  } else if (isCommand(line)) {
    await checkLine(line, cwd);
  } else if (/^--\w/.test(line)) {
    await checkFlag(line, cwd);
  }
}

function checkLink({ text }: Piece, page: Page) {
  if (/^https?:\/\//.test(text)) {
    return;
  }
  const [path, anchor] = text.split('#');
  const name = path === '' ? page.name : join(dirname(page.name), path);
  expect(existsSync(join(ROOT, name)), `${name} exists`).toBe(true);
  if (anchor !== undefined) {
    const { anchors } = name === page.name ? page : parsePage(name);
    expect(anchors.includes(anchor), `${name} has the heading #${anchor}`).toBe(true);
  }
}

/** Says whether a path is one that a run writes, by the lines of .gitignore. */
const isOutput = picomatch(
  readFileSync(join(ROOT, '.gitignore'), 'utf8')
    .split('\n')
    .filter(Boolean)
    .map((line) => (line.startsWith('/') ? line.slice(1) : `**/${line}`))
    .map((pattern) => (pattern.endsWith('/') ? `${pattern}*{,/**}` : pattern)),
  { dot: true },
);

const TOP_FOLDERS = [
  'src',
  'connectors',
  'test',
  'scripts',
  'bench',
  'examples',
  'requirements',
  'docs',
  '.ci',
];
const FILES = [
  ...readdirSync(ROOT),
  ...TOP_FOLDERS.flatMap((top) =>
    readdirSync(join(ROOT, top), { recursive: true }).map((name) => `${top}/${name}`),
  ),
].filter((name) => !isOutput(name));

const SOURCE_FILE = /^[\w./-]+\.(tsx?|py|java)$/;

/** A page may leave out the folders that it has just named, so the end of a path is enough. */
function checkPath(path: string, page: Page) {
  const isFolder = page.name === 'docs/architecture.md' && /^[\w./-]+\/$/.test(path);
  const isFromTop = TOP_FOLDERS.includes(/^([\w.]+)\/[\w./-]*$/.exec(path)?.[1]);
  if (!(isFolder || isFromTop || SOURCE_FILE.test(path))) {
    return;
  }
  const end = `/${path.replace(/^(\.\.?\/)+|\/$/g, '')}/`;
  expect(FILES.some((name) => `/${name}/`.includes(end)) || isOutput(path), `${path} exists`).toBe(true);
}

async function faultsOf(page: Page) {
  const [cwd, faults] = [homeOf(page), [] as string[]];
  const attempt = async ({ place }: Piece, checkIt: () => unknown) => {
    try {
      await checkIt();
    } catch (error) {
      faults.push(`${place} ${messageOf(error)}`);
    }
  };
  for (const block of page.blocks) {
    await attempt(block, () => checkBlock(block, cwd));
    for (const word of block.language === 'indented' ? block.text.split(/[\s;,]+/) : []) {
      await attempt(block, () => checkPath(word, page));
    }
  }
  for (const span of page.spans) {
    await attempt(span, () => checkSpan(span, cwd));
    await attempt(span, () => checkPath(span.text, page));
  }
  for (const link of page.links) {
    await attempt(link, () => checkLink(link, page));
  }
  return faults;
}

test.for(PAGES.map((page) => [page.name, page] as const))('%s holds no fault', async ([, page]) => {
  expect(await faultsOf(page)).toEqual([]);
});

test.for([
  ['    vecferry synk job.yaml', 'unknown command'],
  ['    $ vecferry sync job.yaml --fast', 'unknown option'],
  ['```sh\ncd jobs && vecferry sync a.lance \\\n  milvs://h/c\n```', 'did you mean "milvus"'],
  ['```sh\nvecferry sync lance->milvus\n```', 'quote it'],
  ['```sh\nvecferry sync absent.yaml\n```', 'there is no job file'],
  ['```sh\nvecfery sync job.yaml\n```', 'does not know the program'],
  ['Run `vecferry plan JOB\n--set target.metrik=L2`.', 'unknown option "metrik"'],
  ['| `--set source.wher=1` |', 'unknown option "wher"'],
  ['`--fast`', 'no command has the flag'],
  ['`npm run nothing`', 'has the script nothing'],
  ['```yaml\n- pca: {dim: 2}\n```', 'unknown option "dim"'],
  ['    source: a.lance', 'needs a fence'],
  ['```\nvecferry sync job.yaml\n```', 'no test checks'],
  ['[a page](absent.md)', 'docs/absent.md exists'],
  ['[a heading](jobs.md#absent)', 'has the heading #absent'],
  ['`engine/absent.ts`', 'engine/absent.ts exists'],
])('a page with %j would be caught', async ([text, fault]) => {
  expect(await faultsOf(parsePage('docs/made-up.md', text))).toEqual([expect.stringContaining(fault)]);
});

test('the README links to every page', () => {
  const linked = PAGES[0].links.map(({ text }) => text.split('#')[0]);
  expect(
    PAGES.slice(1)
      .filter(({ name }) => !linked.includes(name))
      .map(({ name }) => name),
  ).toEqual([]);
});

test('every job file in examples/ passes check', async () => {
  const jobs = FILES.filter((name) => /^examples\/.*\.yaml$/.test(name));
  expect(jobs).toContain('examples/service/products.yaml');
  for (const job of jobs) {
    expect(await check(job, { cwd: ROOT })).toEqual({ status: 'ok' });
  }
});

test('docs/options.md is what the option specs say (npm run docs writes it)', async () => {
  expect(readFileSync(join(ROOT, 'docs/options.md'), 'utf8')).toBe(await optionsPage());
});
