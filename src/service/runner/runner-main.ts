// The process of one run: the job's command, and then its `verify`.
import { ReadWriteLock } from '../../core/async/concurrency.js';
import type { ImportSource } from '../../core/contracts/import.js';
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
import type { ErrorView, RunRequest, RunView } from '../api-schemas.js';
import { errorView } from '../errors.js';
import { writeCounts } from './counts-file.js';
import type { RunOutcome, RunSpec, ToRunner } from './protocol.js';
import { RunSupervisor } from './supervisor.js';

const FIGURES_MS = 500;
/** How long a run whose service has died may take to end. */
const ORPHAN_MS = 10_000;

const supervisor = new RunSupervisor();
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
    return (await import('../../engine/import/run.js')).runImport(job as Job<ImportSource>, {
      ...watch,
      follow,
    });
  }
  const { runSync } = await import('../../engine/sync/sync.js');
  const options = { ...watch, follow, full: request.full, allowDeletes: request.allow_deletes };
  return runEach(job as Job, options, runSync, true);
}

async function perform({ file, state, request, isSynced }: RunSpec): Promise<RunOutcome> {
  const watch: RunOptions & Supervised = {
    signal: supervisor.signal,
    supervisor,
    onProgress: (progress) => supervisor.onProgress(progress),
    onMessage: (message) => void supervisor.send({ kind: 'message', message }),
  };
  // The file is read once, so that an edit meanwhile cannot make `verify` expect other rows.
  const job = await resolveEither(file, { set: state === undefined ? {} : { state } });
  const { serving } = job;
  let status: RunOutcome['status'] = 'ok';
  if (!isSynced) {
    const result = await runCommand(job, request, watch);
    await supervisor.send({ kind: 'result', result: { ...result } });
    status = serving.follow ? 'interrupted' : result.status;
    if (status === 'rejected' && 'files' in result) {
      return { status, error: failedFiles(result) };
    }
  }
  if (!serving.verify) {
    return { status };
  }
  supervisor.stop?.();
  const { runVerify } = await import('../../engine/verify/verify.js');
  const allowExtra = serving.verify === 'allow_extra';
  const verified = await runEach(job as Job, { ...watch, allowExtra }, runVerify);
  const shown = verified as unknown as RunView['verify'];
  if (verified.equal) {
    return { status, verify: shown };
  }
  const { shortfallOf } = await import('../../engine/verify/min-recall.js');
  const shortfall = shortfallOf(verified.recall);
  const { missing, extra, different, duplicate } = verified.rows;
  const found = Object.entries({ missing, extra, different, duplicate }).filter(([, count]) => count > 0);
  const faults = [...found.map(([kind, count]) => `${count} ${kind}`), ...verified.schema_differences];
  if (shortfall && faults.length === 0) {
    return { status: 'different', verify: shown, error: shortfall };
  }
  const hint = status === 'rejected' ? 'mend the rejected rows' : `see vecferry verify ${file} --repair`;
  const message = `verify found the ends unequal: ${faults.join(', ')}`;
  return { status: 'different', verify: shown, error: { message, hint } };
}

async function run(spec: RunSpec): Promise<void> {
  ({ graceMs } = spec);
  const writes = new ReadWriteLock();
  const report = (): Promise<unknown> => {
    const figures = supervisor.figures();
    const kept = supervisor.count('kept');
    const { bytes, retries } = figures;
    const counts = { rows: kept, bytes, retries, seconds: secondsSince(0) };
    return Promise.all([
      supervisor.send({ kind: 'figures', figures, kept }),
      writes.exclusive(() => writeCounts(spec.countsFile, counts)),
    ]);
  };
  setInterval(() => void report(), FIGURES_MS);
  void supervisor.send({ kind: 'process', process: thisProcess() });
  const ending = await perform(spec).catch((thrown: unknown): RunOutcome => {
    const error = asVecferryError(thrown);
    return supervisor.signal.aborted && error.status === 'failed'
      ? { status: 'interrupted' }
      : { status: error.status, error: errorView(error) };
  });
  await report();
  await supervisor.send({ kind: 'ending', ending });
  process.exit();
}

limitNativeThreads();
for (const stream of [process.stdout, process.stderr]) {
  stream.on('error', () => undefined);
}
process.on('message', (message: ToRunner) => {
  if (message.kind === 'start') {
    void run(message.spec);
  } else if (message.kind === 'slot') {
    supervisor.grant(message.slot);
  } else {
    supervisor.windDown(message.graceMs);
  }
});
// An init system may signal every process of the service at once.
process.on('SIGTERM', () => supervisor.windDown(graceMs));
process.on('disconnect', () => {
  supervisor.windDown(0);
  setTimeout(() => process.exit(1), ORPHAN_MS);
});
