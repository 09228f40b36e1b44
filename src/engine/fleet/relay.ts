// The run reads the source, and stages the rows of each batch that need the steps as a split of their own. This suits
// any source and change feed, spares the workers unchanged rows, and cuts the work finely enough for slow steps.
import { range } from '../../core/collections/range.js';
import { batchBytes } from '../../core/columnar/batch.js';
import { type CheckedBatch, takeChecked } from '../../core/contracts/bad-rows.js';
import { batchToIpc } from '../../formats/ipc.js';
import type { StepCache } from '../steps/cache.js';
import type { WorkHints, Precomputed } from '../steps/precomputed.js';
import { advance, goodRows, joinPassages, type StepOutputs } from '../steps/step-outputs.js';
import { type Part, passageIn } from './part.js';
import type { Spread } from './placement.js';
import { keepResults } from './results.js';
import type { Ticket } from './task-handle.js';

/** Of the source's batches that wait for their turn. */
const [HELD_BYTES, HELD_BATCHES] = [128 << 20, 4096];

interface Held<Item> {
  readonly item: Item & Precomputed;
  readonly bytes: number;
  readonly ticket?: Ticket;
}

export interface Relay<Item> extends Pick<WorkHints<Item>, 'pick'> {
  readonly spread: Spread;
  readonly cache: StepCache;
  /** How far a batch has come already. */
  begin(given: CheckedBatch): StepOutputs;
}

async function send<Item extends CheckedBatch>(item: Item, relay: Relay<Item>): Promise<Held<Item>> {
  const { crew, steps, start, end, request } = relay.spread;
  const { rows, origins } = relay.pick?.(item) ?? { rows: range(item.batch.numRows) };
  const bytes = batchBytes(item.batch);
  if (rows.length === 0) {
    return { item: { ...item, origins }, bytes };
  }
  const passage = await advance(relay.begin(takeChecked(item, rows)), steps.slice(0, start), 'full');
  const [depth, input] = [passage.stages.length - 1, goodRows(passage)];
  const staged = depth < end || request ? batchToIpc(input) : undefined;
  return {
    item: { ...item, origins, ahead: { rows, passage } },
    bytes: bytes + (depth > 0 ? batchBytes(input) : 0),
    ticket: staged && crew.submit({ depth: depth - start }, request?.(), staged),
  };
}

/** Where two workers have embedded one input, each in its own way, the run takes the batch from its cache. */
async function redo(passage: StepOutputs, { steps, end }: Spread): Promise<StepOutputs> {
  const reports = steps.flatMap(({ opening }) => opening.report ?? []);
  const counted = structuredClone(reports);
  const redone = await advance(passage, steps.slice(0, end), 'full');
  reports.forEach((report, place) => Object.assign(report, counted[place]));
  return redone;
}

async function receive<Item>(
  { item, ticket }: Held<Item>,
  { spread, cache }: Relay<Item>,
): Promise<Item & Precomputed> {
  if (!ticket || !item.ahead) {
    return item;
  }
  let last: Part | undefined;
  for await (const part of spread.crew.partsOf(ticket)) {
    last = part;
  }
  const [part, { rows, passage }] = [last as Part, item.ahead];
  const worked = passageIn(part, spread.schemas.slice(passage.stages.length - 1));
  const onward = worked.stages.length > 0 ? joinPassages(passage, worked) : passage;
  const ahead = (await keepResults(part, cache)) ? onward : await redo(passage, spread);
  return { ...item, ahead: { rows, passage: ahead }, summary: part.blobs.summary };
}

/** Reads, and looks at the ledger, only while its consumer waits for it. */
export async function* relayed<Item extends CheckedBatch>(
  items: AsyncIterable<Item>,
  relay: Relay<Item>,
): AsyncGenerator<Item & Precomputed> {
  const { crew } = relay.spread;
  const held: Held<Item>[] = [];
  let [bytes, tasks] = [0, 0];
  const weigh = ({ ticket, ...one }: Held<Item>, sign: 1 | -1): void => {
    [bytes, tasks] = [bytes + sign * one.bytes, tasks + (ticket ? sign : 0)];
  };
  const isFull = (): boolean => tasks >= crew.window || bytes >= HELD_BYTES || held.length >= HELD_BATCHES;
  const next = async (): Promise<Item & Precomputed> => {
    const item = await receive(held[0], relay);
    weigh(held.shift() as Held<Item>, -1);
    return item;
  };
  try {
    for await (const item of items) {
      weigh(held[held.push(await send(item, relay)) - 1], 1);
      while (held.length > 0 && (!held[0].ticket || isFull())) {
        yield await next();
      }
    }
    while (held.length > 0) {
      yield await next();
    }
  } finally {
    crew.withdraw(held.map(({ ticket }) => ticket));
  }
}
