// The process of one run: the job's command, and then its `verify`.
import { ReadWriteLock } from '../../core/async/concurrency.js';
import type { FileDrop } from '../../core/contracts/import.js';
import type { Job } from '../../core/contracts/job.js';
import type { Supervised } from '../../core/contracts/supervisor.js';
import { asVecferryError } from '../../core/errors.js';
import { thisProcess } from '../../core/system/process.js';
import { limitNativeThreads } from '../../core/system/process-memory.js';
import { secondsSince } from '../../core/text/units.js';
import type { RunOptions } from '../../engine/events.js';
import { runEach } from '../../engine/group.js';
import type { ImportResult } from '../../engine/import/result.js';
import type { SyncResult } from '../../engine/sync/options.js';
import { resolveEither } from '../../job/resolve.js';
import { errorView } from '../errors.js';
import type { ErrorView, RunRequest, RunView } from '../shapes.js';
import { Link } from './link.js';
import type { Ending, RunOrder, ToRunner } from './protocol.js';
import { writeTally } from './tally.js';

const FIGURES_MS = 500;
/** How long a run whose service has died may take to end. */
const ORPHAN_MS = 10_000;

const link = new Link();
let graceMs = 0;

function failedFiles({ files }: ImportResult): ErrorView {
  const failed = files.filter(({ status }) => status === 'failed');
  const [{ file, reason, hint }] = failed;
  return { message: `${failed.length} of ${files.length} files failed; ${file}: ${reason}`, hint };
}

type CommandResult = SyncResult | ImportResult;

async function runCommand(job: Job<unknown>, request: RunRequest, watch: RunOptions): Promise<CommandResult> {
  const { command, follow } = job.serving;
  if (command === 'import') {
    return (await import('../../engine/import/run.js')).runImport(job as Job<FileDrop>, { ...watch, follow });
  }
  const { runSync } = await import('../../engine/sync/sync.js');
  const options = { ...watch, follow, full: request.full, allowDeletes: request.allow_deletes };
  return runEach(job as Job, options, runSync, true);
}

async function perform({ file, state, request, isSynced }: RunOrder): Promise<Ending> {
  const watch: RunOptions & Supervised = {
    signal: link.signal,
    supervisor: link,
    onProgress: (progress) => link.onProgress(progress),
    onMessage: (message) => void link.send({ kind: 'message', message }),
  };
  // The file is read once, so that an edit meanwhile cannot make `verify` expect other rows.
  const job = await resolveEither(file, { set: state === undefined ? {} : { state } });
  const { serving } = job;
  let status: Ending['status'] = 'ok';
  if (!isSynced) {
    const result = await runCommand(job, request, watch);
    await link.send({ kind: 'result', result: { ...result } });
    status = serving.follow ? 'interrupted' : result.status;
    if (status === 'rejected' && 'files' in result) {
      return { status, error: failedFiles(result) };
    }
  }
  if (!serving.verify) {
    return { status };
  }
  link.stop?.();
  const { runVerify } = await import('../../engine/verify/verify.js');
  const allowExtra = serving.verify === 'allow_extra';
  const verified = await runEach(job as Job, { ...watch, allowExtra }, runVerify);
  const shown = verified as unknown as RunView['verify'];
  if (verified.equal) {
    return { status, verify: shown };
  }
  const { missing, extra, different, duplicate } = verified.rows;
  const found = Object.entries({ missing, extra, different, duplicate }).filter(([, count]) => count > 0);
  const faults = [...found.map(([kind, count]) => `${count} ${kind}`), ...verified.schema_differences];
  const hint = status === 'rejected' ? 'mend the rejected rows' : `see vecferry verify ${file} --repair`;
  const message = `verify found the ends unequal: ${faults.join(', ')}`;
  return { status: 'different', verify: shown, error: { message, hint } };
}

async function run(order: RunOrder): Promise<void> {
  ({ graceMs } = order);
  const writes = new ReadWriteLock();
  const report = (): Promise<unknown> => {
    const figures = link.figures();
    const kept = link.count('kept');
    const { bytes, retries } = figures;
    const tally = { rows: kept, bytes, retries, seconds: secondsSince(0) };
    return Promise.all([
      link.send({ kind: 'figures', figures, kept }),
      writes.exclusive(() => writeTally(order.tallyFile, tally)),
    ]);
  };
  setInterval(() => void report(), FIGURES_MS);
  void link.send({ kind: 'process', process: thisProcess() });
  const ending = await perform(order).catch((thrown: unknown): Ending => {
    const error = asVecferryError(thrown);
    return link.signal.aborted && error.status === 'failed'
      ? { status: 'interrupted' }
      : { status: error.status, error: errorView(error) };
  });
  await report();
  await link.send({ kind: 'ending', ending });
  process.exit();
}

limitNativeThreads();
for (const stream of [process.stdout, process.stderr]) {
  stream.on('error', () => undefined);
}
process.on('message', (message: ToRunner) => {
  if (message.kind === 'start') {
    void run(message.order);
  } else if (message.kind === 'slot') {
    link.grant(message.slot);
  } else {
    link.windDown(message.graceMs);
  }
});
// An init system may signal every process of the service at once.
process.on('SIGTERM', () => link.windDown(graceMs));
process.on('disconnect', () => {
  link.windDown(0);
  setTimeout(() => process.exit(1), ORPHAN_MS);
});
