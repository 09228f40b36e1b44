// One task on a worker: from its checkpoint on, each batch goes through the steps, and is staged as a part.
import type { RecordBatch } from '../../../core/arrow.js';
import { asChecked } from '../../../core/contracts/bad-rows.js';
import type { Source } from '../../../core/contracts/source.js';
import { failed } from '../../../core/errors.js';
import { batchFromIpc, batchToIpc } from '../../../formats/ipc.js';
import { unframe } from '../../ledger/frames.js';
import { keyColumns, originEntries } from '../../ledger/row-entries.js';
import { type Cursor, type PlacedBatch, readSource } from '../../read.js';
import { type Tracing } from '../../steps/precomputed.js';
import { batchRowsOf } from '../../steps/stage.js';
import {
  advance,
  goodRows,
  type OpenStep,
  type StepOutputs,
  startPassage,
} from '../../steps/step-outputs.js';
import { decodePart, encodePart, type Part, stageBlobs } from '../part.js';
import { fileNames, type Outcome, type Task } from '../protocol.js';
import type { Shift } from './session.js';

/** A part that holds only a summary ends after so many. */
const SUMMED_ROWS = 65_536;

export interface Performer {
  readonly name: string;
  /** The worker is to stop at the next checkpoint. */
  isLeaving(): boolean;
  /** So many of the task's parts are staged, the last with these rows. */
  onStaged(parts: number, rows: number): void;
}

/** The next part's index, and the last that is there. Where that is damaged, the run will remove it. */
async function checkpointOf({ files }: Shift, { id }: Task): Promise<[number, Part | undefined]> {
  let index = 0;
  while (await files.stat(fileNames.part(id, index))) {
    index++;
  }
  const bytes = index > 0 ? await files.read(fileNames.part(id, index - 1)) : undefined;
  return [index, bytes && decodePart(bytes)];
}

async function* batchesOf(
  shift: Shift,
  { id, input }: Task,
  steps: readonly OpenStep[],
  checkpoint: Cursor | undefined,
): AsyncGenerator<PlacedBatch> {
  if ('depth' in input) {
    const name = fileNames.input(id);
    const bytes = unframe((await shift.files.read(name)) ?? Buffer.alloc(0));
    if (!bytes) {
      throw failed(`${shift.files.display(name)} is absent or damaged`, 'run the same command again');
    }
    const batch = batchFromIpc(bytes, steps[0].opening.input);
    yield {
      ...asChecked(batch),
      cursor: { split: 0, digest: '', rows: batch.numRows, position: batch.numRows },
    };
    return;
  }
  const origin = await shift.origin();
  const share: Source = {
    schema: origin.schema,
    snapshot: origin.snapshot,
    splits: () => input.splits,
    read: (split) => origin.read(split),
    close: () => Promise.resolve(),
  };
  yield* readSource(share, shift.signal, {
    from: checkpoint ?? input.from,
    batchRows: () => batchRowsOf(steps),
  });
}

function traceBlobs(batch: RecordBatch, { columns, seed }: Tracing): Part['blobs'] {
  const origins = originEntries(batch, columns, BigInt(`0x${seed}`)).encode();
  return { origins, trace: batchToIpc(keyColumns(batch, columns)) };
}

class Performance {
  #next!: IteratorResult<PlacedBatch>;

  constructor(
    private readonly shift: Shift,
    private readonly task: Task,
    private readonly performer: Performer,
    private readonly opened: { readonly steps: readonly OpenStep[]; readonly learner: OpenStep | undefined },
    private readonly batches: AsyncGenerator<PlacedBatch>,
  ) {}

  async run(first: number, before: Part | undefined): Promise<Outcome> {
    const { shift, task, performer } = this;
    this.#next = await this.batches.next();
    for (let [index, start] = [first, before ? before.start + before.rows : 0]; ; index++) {
      const [made, tally] = await shift.withSteps(async () =>
        performer.isLeaving() ? undefined : this.#make(start),
      );
      if (!made) {
        return { kind: 'returned' };
      }
      const name = fileNames.part(task.id, index);
      const part = { ...made, ...tally, blobs: { ...made.blobs, ...tally.blobs } };
      // Of two workers with one task, the first to stage a part has it. The other steps back.
      if (!(await shift.files.create(name, encodePart(part)))) {
        return { kind: 'returned' };
      }
      performer.onStaged(index + 1, part.rows);
      if (!(await shift.keepIfWanted(task.order, name))) {
        return { kind: 'returned' };
      }
      if (part.isLast) {
        return { kind: 'done' };
      }
      start += part.rows;
    }
  }

  async #make(start: number): Promise<Omit<Part, 'reports' | 'counts' | 'warnings' | 'resultBytes'>> {
    const [{ input, request = null }, { steps, learner }] = [this.task, this.opened];
    const givesRows = 'depth' in input ? steps.length > 0 : !learner;
    const taken: { last?: PlacedBatch; passage?: StepOutputs } = {};
    const rows = this.#take(taken, start + (givesRows ? 0 : SUMMED_ROWS));
    const summary = await learner?.step.learning?.summarize?.(rows, request);
    await (learner ? undefined : rows.next().then(() => rows.next()));
    const { last, passage } = taken;
    const stages = (givesRows && passage?.stages) || [];
    const tracing = 'splits' in input ? input.tracing : undefined;
    return {
      worker: this.performer.name,
      start,
      rows: (last?.cursor.position ?? start) - start,
      cursor: last?.cursor,
      isLast: this.#next.done === true,
      kept: [...(passage?.kept ?? [])],
      files: passage?.files ?? [],
      badRows: stages.map(({ badRows }) => [...badRows]),
      unread: givesRows ? [...(last?.badRows ?? [])] : [],
      blobs: { ...stageBlobs(stages), ...(tracing && last && traceBlobs(last.batch, tracing)), summary },
    };
  }

  /** What the steps give for one batch, and for further ones until the task has passed `until` rows. */
  async *#take(
    taken: { last?: PlacedBatch; passage?: StepOutputs },
    until: number,
  ): AsyncGenerator<RecordBatch> {
    while (!this.#next.done && (taken.last?.cursor.position ?? -1) < until) {
      taken.last = this.#next.value;
      taken.passage = await advance(startPassage(taken.last), this.opened.steps, 'full');
      this.#next = await this.batches.next();
      yield goodRows(taken.passage);
    }
  }
}

export async function perform(shift: Shift, task: Task, performer: Performer): Promise<Outcome> {
  const { order } = shift;
  const [index, before] = await checkpointOf(shift, task);
  if (index > 0 && (before?.isLast ?? true)) {
    return { kind: 'done' };
  }
  const steps = await shift.steps(order.steps.slice('depth' in task.input ? task.input.depth : 0));
  const [learner] = await shift.steps(order.learner ? [order.learner] : []);
  const batches = batchesOf(shift, task, learner ? [...steps, learner] : steps, before?.cursor);
  try {
    return await new Performance(shift, task, performer, { steps, learner }, batches).run(index, before);
  } finally {
    await batches.return(undefined);
  }
}
