// Performs one task on a worker: from its checkpoint on, each batch goes through the steps and is staged as a part.
import type { RecordBatch } from '../../../core/arrow.js';
import { asChecked } from '../../../core/contracts/bad-rows.js';
import type { Source } from '../../../core/contracts/source.js';
import { failed } from '../../../core/errors.js';
import { batchFromIpc, batchToIpc } from '../../../formats/ipc.js';
import { unframe } from '../../ledger/frames.js';
import { keyColumns, originEntries } from '../../ledger/row-entries.js';
import { type Cursor, type PlacedBatch, readSource } from '../../read.js';
import type { Tracing } from '../../steps/precomputed.js';
import { batchRowsOf } from '../../steps/stage.js';
import {
  advance,
  goodRows,
  type OpenStep,
  startOutputs,
  type StepOutputs,
} from '../../steps/step-outputs.js';
import { decodePart, encodePart, type Part, stageBlobs } from '../part.js';
import { fileNames, type Outcome, type Task } from '../protocol.js';
import type { WorkerSession } from './session.js';

/** A part that holds only a summary ends after this many rows. */
const SUMMED_ROWS = 65_536;

interface TaskHost {
  readonly worker: string;
  /** The worker is to stop at the next checkpoint. */
  isLeaving(): boolean;
  /** Called after each part, with the number of parts so far and the rows of this one. */
  onStaged(parts: number, rows: number): void;
}

/** How many parts are staged, and the last of them. That is undefined if it is damaged, and the run will remove it. */
async function checkpointOf({ files }: WorkerSession, { id }: Task): Promise<{ parts: number; last?: Part }> {
  let parts = 0;
  while (await files.stat(fileNames.part(id, parts))) {
    parts++;
  }
  const bytes = parts > 0 ? await files.read(fileNames.part(id, parts - 1)) : undefined;
  return { parts, last: bytes && decodePart(bytes) };
}

async function* batchesOf(
  session: WorkerSession,
  { id, input }: Task,
  steps: readonly OpenStep[],
  checkpoint: Cursor | undefined,
): AsyncGenerator<PlacedBatch> {
  if ('depth' in input) {
    const name = fileNames.input(id);
    const bytes = unframe((await session.files.read(name)) ?? Buffer.alloc(0));
    if (!bytes) {
      throw failed(`${session.files.display(name)} is absent or damaged`, 'run the same command again');
    }
    const batch = batchFromIpc(bytes, steps[0].opening.input);
    const cursor = { split: 0, digest: '', rows: batch.numRows, position: batch.numRows };
    yield { ...asChecked(batch), cursor };
    return;
  }
  const source = await session.source();
  const ownSplits: Source = {
    schema: source.schema,
    snapshot: source.snapshot,
    splits: () => input.splits,
    read: (split) => source.read(split),
    close: () => Promise.resolve(),
  };
  const from = checkpoint ?? input.from;
  yield* readSource(ownSplits, session.signal, { from, batchRows: () => batchRowsOf(steps) });
}

function traceBlobs(batch: RecordBatch, { columns, seed }: Tracing): Part['blobs'] {
  const origins = originEntries(batch, columns, BigInt(`0x${seed}`)).encode();
  return { origins, trace: batchToIpc(keyColumns(batch, columns)) };
}

interface TaskWork {
  readonly steps: readonly OpenStep[];
  readonly learner: OpenStep | undefined;
  readonly batches: AsyncGenerator<PlacedBatch>;
  /** One batch is read ahead, so that a part knows whether it is the last. */
  next: IteratorResult<PlacedBatch>;
}

/** The part that follows `start` rows: the step outputs of one batch, a summary of many, or both for a staged batch. */
async function makePart(
  { input, request = null }: Task,
  work: TaskWork,
  start: number,
): Promise<Omit<Part, 'worker' | 'reports' | 'counts' | 'warnings' | 'resultBytes'>> {
  const givesRows = 'depth' in input ? work.steps.length > 0 : !work.learner;
  const end = givesRows ? start : start + SUMMED_ROWS;
  let last: PlacedBatch | undefined;
  let outputs: StepOutputs | undefined;
  async function* applySteps(): AsyncGenerator<RecordBatch> {
    while (!work.next.done && (!last || last.cursor.position < end)) {
      last = work.next.value;
      outputs = await advance(startOutputs(last), work.steps, 'full');
      work.next = await work.batches.next();
      yield goodRows(outputs);
    }
  }
  const summary = await work.learner?.step.learning?.summarize?.(applySteps(), request);
  if (!work.learner) {
    await applySteps().next();
  }
  const stages = givesRows && outputs ? outputs.stages : [];
  const tracing = 'splits' in input ? input.tracing : undefined;
  return {
    start,
    rows: (last?.cursor.position ?? start) - start,
    cursor: last?.cursor,
    isLast: work.next.done === true,
    kept: [...(outputs?.kept ?? [])],
    files: outputs?.files ?? [],
    badRows: stages.map(({ badRows }) => [...badRows]),
    unread: givesRows ? [...(last?.badRows ?? [])] : [],
    blobs: { ...stageBlobs(stages), ...(tracing && last && traceBlobs(last.batch, tracing)), summary },
  };
}

export async function perform(session: WorkerSession, task: Task, host: TaskHost): Promise<Outcome> {
  const { order } = session;
  const { parts, last } = await checkpointOf(session, task);
  if (parts > 0 && (last?.isLast ?? true)) {
    return { kind: 'done' };
  }
  const steps = await session.steps(order.steps.slice('depth' in task.input ? task.input.depth : 0));
  const [learner] = await session.steps(order.learner ? [order.learner] : []);
  const batches = batchesOf(session, task, learner ? [...steps, learner] : steps, last?.cursor);
  try {
    const work = { steps, learner, batches, next: await batches.next() };
    let start = last ? last.start + last.rows : 0;
    for (let index = parts; ; index++) {
      const [made, effects] = await session.withSteps(async () =>
        host.isLeaving() ? undefined : makePart(task, work, start),
      );
      if (!made) {
        return { kind: 'returned' };
      }
      const name = fileNames.part(task.id, index);
      const part = { worker: host.worker, ...made, ...effects, blobs: { ...made.blobs, ...effects.blobs } };
      // If two workers have one task, the first to stage a part keeps the task, and the other gives it back.
      if (!(await session.files.create(name, encodePart(part)))) {
        return { kind: 'returned' };
      }
      host.onStaged(index + 1, part.rows);
      if (!(await session.keepIfWanted(task.order, name))) {
        return { kind: 'returned' };
      }
      if (part.isLast) {
        return { kind: 'done' };
      }
      start += part.rows;
    }
  } finally {
    await batches.return(undefined);
  }
}
