// Relayed reading: the run reads the source, and stages the rows of each batch that need the steps as one task. This
// suits any source and change feed, spares the workers unchanged rows, and cuts the work finely enough for slow steps.
import { range } from '../../core/collections/range.js';
import { batchBytes } from '../../core/columnar/batch.js';
import { type CheckedBatch, takeChecked } from '../../core/contracts/bad-rows.js';
import { batchToIpc } from '../../formats/ipc.js';
import type { StepCache } from '../steps/cache.js';
import type { Precomputed, WorkHints } from '../steps/precomputed.js';
import { advance, goodRows, joinOutputs, type StepOutputs } from '../steps/step-outputs.js';
import { outputsIn, type Part } from './part.js';
import type { Placement } from './placement.js';
import { keepResults } from './results.js';
import type { TaskHandle } from './task-handle.js';

/** Limits on the source's batches that wait in memory for their tasks. */
const HELD_BYTES = 128 << 20;
const HELD_BATCHES = 4096;

interface Held<Item> {
  readonly item: Item & Precomputed;
  readonly bytes: number;
  readonly handle?: TaskHandle;
}

interface Relay<Item> extends Pick<WorkHints<Item>, 'pick'> {
  readonly placement: Placement;
  readonly cache: StepCache;
  /** The outputs of the steps that a batch has already passed. */
  begin(given: CheckedBatch): StepOutputs;
}

async function send<Item extends CheckedBatch>(item: Item, relay: Relay<Item>): Promise<Held<Item>> {
  const { group, steps, start, end, request } = relay.placement;
  const { rows, origins } = relay.pick?.(item) ?? { rows: range(item.batch.numRows) };
  const bytes = batchBytes(item.batch);
  if (rows.length === 0) {
    return { item: { ...item, origins }, bytes };
  }
  const outputs = await advance(relay.begin(takeChecked(item, rows)), steps.slice(0, start), 'full');
  const depth = outputs.stages.length - 1;
  const input = goodRows(outputs);
  const staged = depth < end || request ? batchToIpc(input) : undefined;
  return {
    item: { ...item, origins, ahead: { rows, outputs } },
    bytes: bytes + (depth > 0 ? batchBytes(input) : 0),
    handle: staged && group.submit({ depth: depth - start }, request?.(), staged),
  };
}

/** Redoes the steps from the cache, after two workers gave one input different results. Reports count it once. */
async function redo(outputs: StepOutputs, { steps, end }: Placement): Promise<StepOutputs> {
  const reports = steps.flatMap(({ opening }) => opening.report ?? []);
  const counted = structuredClone(reports);
  const redone = await advance(outputs, steps.slice(0, end), 'full');
  reports.forEach((report, place) => Object.assign(report, counted[place]));
  return redone;
}

async function receive<Item>(
  { item, handle }: Held<Item>,
  { placement, cache }: Relay<Item>,
): Promise<Item & Precomputed> {
  if (!handle || !item.ahead) {
    return item;
  }
  let part!: Part;
  // A task of one batch has one part.
  for await (const staged of placement.group.partsOf(handle)) {
    part = staged;
  }
  const { rows, outputs } = item.ahead;
  const worked = outputsIn(part, placement.schemas.slice(outputs.stages.length - 1));
  const onward = worked.stages.length > 0 ? joinOutputs(outputs, worked) : outputs;
  const ahead = (await keepResults(part, cache)) ? onward : await redo(outputs, placement);
  return { ...item, ahead: { rows, outputs: ahead }, summary: part.blobs.summary };
}

/** Yields the items in order with the workers' results. It reads and calls `pick` only while its consumer waits. */
export async function* relayed<Item extends CheckedBatch>(
  items: AsyncIterable<Item>,
  relay: Relay<Item>,
): AsyncGenerator<Item & Precomputed> {
  const { group } = relay.placement;
  const held: Held<Item>[] = [];
  let bytes = 0;
  let tasks = 0;
  const isFull = (): boolean => tasks >= group.window || bytes >= HELD_BYTES || held.length >= HELD_BATCHES;
  const next = async (): Promise<Item & Precomputed> => {
    const [oldest] = held;
    const item = await receive(oldest, relay);
    held.shift();
    bytes -= oldest.bytes;
    tasks -= oldest.handle ? 1 : 0;
    return item;
  };
  try {
    for await (const item of items) {
      const sent = await send(item, relay);
      held.push(sent);
      bytes += sent.bytes;
      tasks += sent.handle ? 1 : 0;
      while (held.length > 0 && (!held[0].handle || isFull())) {
        yield await next();
      }
    }
    while (held.length > 0) {
      yield await next();
    }
  } finally {
    group.withdraw(held.map(({ handle }) => handle));
  }
}
