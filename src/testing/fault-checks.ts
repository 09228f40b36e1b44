// Runs in which a call takes effect and the engine never hears of it: its reply is lost, or the run ends there.
import type { Job } from '../core/contracts/job.js';
import type { Mode, Writer } from '../core/contracts/target.js';
import { TransientError } from '../core/errors.js';
import { prepare } from '../engine/prepare.js';
import type { Run } from '../engine/run.js';
import { sync } from '../index.js';
import type { JobSpec } from '../job/spec.js';
import type { Check, Harness } from './harness.js';
import { makeRows, type Row } from './rows.js';
import { type Boundary, cutOff, kill, stoppedJob, syncThrough } from './stops.js';

const OLD = makeRows(600);
const NEW = [...OLD.slice(100).map((row) => ({ ...row, title: 'changed' })), ...makeRows(300, 600)];

/** The first write and the first delete are made by another writer, so the run's own knows nothing of their effect. */
function withLostReplies(harness: Harness, spec: JobSpec): Promise<void> {
  const lost = new Set<string>();
  return syncThrough(spec, (writer) => {
    const send = async (
      call: string,
      work: (through: Writer) => Promise<void> | undefined,
    ): Promise<void> => {
      if (lost.has(call)) {
        return work(writer);
      }
      lost.add(call);
      const elsewhere = async (job: Job, run: Run): Promise<void> => {
        const other = await (await prepare(job, run, { command: 'plan' })).target.plan.openWriter();
        await work(other);
        await other.backlog?.flush();
      };
      await harness.inside(spec, elsewhere, false);
      throw new TransientError('the reply was lost, as the check meant it to be', true);
    };
    return {
      write: (...given) => send('write', (through) => through.write(...given)),
      delete: (keys) => send('delete', (through) => through.delete?.(keys)),
    };
  });
}

/** `stops` gives each boundary in turn, with the rows that readers must see after it, where that is certain. */
function stoppedIn(
  mode: Mode,
  how: 'cut off' | 'killed',
  given: readonly Row[],
  final: readonly Row[],
  stops: readonly (readonly [Boundary, (readonly Row[])?])[],
): Check {
  return {
    name: `${mode}: runs that are ${how} ${stops.map(([boundary]) => boundary).join(', ')} are completed by the next`,
    applies: ({ modes, canFork }) =>
      modes.has(mode) &&
      (mode !== 'sync' || modes.get(mode)?.delete === true) &&
      (how !== 'killed' || canFork),
    async run(harness) {
      const at = await harness.subject.location();
      await sync(harness.jobInto(at, OLD, { mode }));
      for (const [boundary, visible] of stops) {
        await (how === 'killed' ? kill : cutOff)(harness, { at, mode, given, boundary });
        if (visible) {
          await harness.assertHolds(at, visible);
        }
      }
      await sync(stoppedJob(harness, { at, mode, given }));
      await harness.assertHolds(at, final);
    },
  };
}

const ADDED = makeRows(900, 600);

export const FAULT_CHECKS: readonly Check[] = [
  {
    // A staged writer retries by itself, so the engine never sends it a batch again.
    name: 'sync: a write or a delete whose reply is lost, and which is sent again, takes effect once',
    applies: ({ modes }) => modes.get('sync')?.delete === true && !modes.get('sync')?.isStaged,
    async run(harness) {
      const at = await harness.subject.location();
      for (const rows of [OLD, NEW]) {
        await withLostReplies(harness, harness.jobInto(at, rows, { mode: 'sync' }));
        await harness.assertHolds(at, rows);
      }
    },
  },
  stoppedIn('sync', 'cut off', NEW, NEW, [['after write'], ['after delete']]),
  stoppedIn('append', 'cut off', ADDED, [...OLD, ...ADDED], [['after write'], ['after finish']]),
  stoppedIn('replace', 'cut off', NEW, NEW, [
    ['after write', OLD],
    ['before finish', OLD],
    ['after finish', NEW],
  ]),
  stoppedIn('sync', 'killed', NEW, NEW, [['after write']]),
  stoppedIn('append', 'killed', ADDED, [...OLD, ...ADDED], [['after write']]),
  stoppedIn('replace', 'killed', NEW, NEW, [['before finish', OLD]]),
];
