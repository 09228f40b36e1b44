// Runs one command: signals, output and the exit code.
import { inspect } from 'node:util';
import type { CommanderError } from 'commander';
import { asVecferryError, invalid, type VecferryError } from '../core/errors.js';
import { limitNativeThreads, tuneHeapGrowth } from '../core/system/process-memory.js';
import { quoteName } from '../core/text/redact.js';
import { stringifyExact } from '../formats/json/exact.js';
import type { Flags, LoadCommand } from './command.js';
import { ProgressDisplay } from './progress.js';
import { printable } from './text.js';

const SLOW_STOP_MS = 1000;
const EXIT_CODES = { ok: 0, failed: 1, invalid: 2, rejected: 3, different: 3, stopped: 4 };

function reportError(error: VecferryError, flags: Flags): number {
  const { status, message, hint, problems, rows, deletes } = error;
  const found = problems.map(({ place, message: text }) => `${place ?? 'error:'} ${text}`);
  const lines = [...(found.length > 0 ? found : [`error: ${message}`]), ...(hint ? [`hint: ${hint}`] : [])];
  process.stderr.write(`${lines.map(printable).join('\n')}\n`);
  if (flags.verbose) {
    process.stderr.write(`${inspect(error.cause ?? error.stack)}\n`);
  }
  if (flags.json) {
    const result = { status, rows, error: { message, hint, problems, deletes } };
    process.stdout.write(`${stringifyExact(result)}\n`);
  }
  return EXIT_CODES[status];
}

/** Commander quotes an unknown word whole, and it may be a secret, as `-pSECRET` is. */
function describeUnknown({ code, message }: CommanderError, words: readonly string[]): string {
  const [, word = '', nearest = ''] = /'(.*)'(?:\n(\(Did you mean .*))?$/s.exec(message) ?? [];
  const place = `word ${words.indexOf(word) + 1}`;
  const kind = code === 'commander.unknownOption' ? 'option' : 'command';
  // Only the name of a long flag stands before an `=`.
  const [, flag] = /^(--[\w-]+)=/.exec(word) ?? [];
  const name = quoteName(flag ?? word, flag !== undefined || nearest !== '', place);
  return `unknown ${kind}${name} at ${place} after vecferry ${nearest}`.trimEnd();
}

/** `words` are all that follow `vecferry`. */
export function reportUsageError(
  error: CommanderError,
  command: string | undefined,
  words: readonly string[],
): number {
  if (error.code === 'commander.help') {
    return EXIT_CODES.invalid;
  }
  const message = error.code.startsWith('commander.unknown')
    ? describeUnknown(error, words)
    : error.message.replace(/^error: /, '');
  const hint = command ? `vecferry ${command} --help lists its flags` : 'vecferry --help lists the commands';
  const forDryRun =
    /'--dry-?run'/.test(error.message) && 'vecferry plan shows what sync would do, and writes nothing';
  return reportError(invalid(message, forDryRun || hint), { json: words.includes('--json') });
}

/** The first signal ends the run in order; a second ends the process at once. */
function abortOnSignals(display: ProgressDisplay): AbortSignal {
  const controller = new AbortController();
  if (process.stderr.isTTY) {
    const say = (): void => display.say('stopping in order; Ctrl-C again ends it at once');
    controller.signal.addEventListener('abort', () => setTimeout(say, SLOW_STOP_MS).unref());
  }
  for (const name of ['SIGINT', 'SIGTERM'] as const) {
    process.on(name, () =>
      controller.signal.aborted ? process.exit(EXIT_CODES.failed) : controller.abort(),
    );
  }
  return controller.signal;
}

export async function execute(load: LoadCommand, words: readonly string[], flags: Flags): Promise<number> {
  // A closed pipe, as after `| head`, must not end a sync.
  for (const stream of [process.stdout, process.stderr]) {
    stream.on('error', () => undefined);
  }
  limitNativeThreads();
  const display = new ProgressDisplay(process.stderr);
  const signal = abortOnSignals(display);
  try {
    const { run } = await load();
    const { result, lines } = await run(words, flags, {
      signal,
      onProgress: (progress) => {
        tuneHeapGrowth(progress);
        display.update(progress);
      },
      onMessage: ({ level, text }) => display.say(level === 'warning' ? `warning: ${text}` : text),
    }).finally(() => display.close());
    const printed = flags.json ? [stringifyExact(result)] : lines.map(printable);
    process.stdout.write(printed.map((line) => `${line}\n`).join(''));
    return EXIT_CODES[result.status];
  } catch (error) {
    return reportError(asVecferryError(error), flags);
  }
}
