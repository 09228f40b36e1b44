// Which rows a rank gets in an epoch, and in what order. All ranks compute the same order, and each takes a stretch.
import { xxh64 } from '@node-rs/xxhash';
import { MIXED_BLOCKS } from '../core/contracts/row-access.js';
import type { Settings } from './options.js';

type Sharding = Pick<Settings, 'rank' | 'worldSize' | 'batchSize' | 'dropLast'>;

/** Fisher and Yates's shuffle. Each draw is a hash, so one seed gives one order on every machine. */
function shuffle(items: Uint32Array, name: string): Uint32Array {
  const seed = xxh64(name);
  const counter = Buffer.alloc(4);
  for (let last = items.length - 1; last > 0; last--) {
    counter.writeUInt32LE(last);
    const other = Number(xxh64(counter, seed) % BigInt(last + 1));
    [items[last], items[other]] = [items[other], items[last]];
  }
  return items;
}

function upTo(length: number): Uint32Array {
  return new Uint32Array(length).map((_, place) => place);
}

/** For a source that is read in blocks, it shuffles the blocks, and then the rows within each group of a few blocks. */
export function epochOrder(
  rows: number,
  blocks: readonly number[] | undefined,
  settings: Pick<Settings, 'shuffle' | 'seed'>,
  epoch: number,
): Uint32Array {
  const order = upTo(rows);
  const name = `${settings.seed} ${epoch}`;
  if (!settings.shuffle || !blocks) {
    return settings.shuffle ? shuffle(order, name) : order;
  }
  const starts = [0];
  blocks.forEach((length, block) => starts.push(starts[block] + length));
  const blockOrder = shuffle(upTo(blocks.length), name);
  for (let group = 0, filled = 0; group < blockOrder.length; group += MIXED_BLOCKS) {
    const first = filled;
    for (const block of blockOrder.subarray(group, group + MIXED_BLOCKS)) {
      for (let row = starts[block]; row < starts[block + 1]; row++) {
        order[filled++] = row;
      }
    }
    shuffle(order.subarray(first, filled), `${name} ${group}`);
  }
  return order;
}

/** The range of the epoch's order that this rank reads. The end is exclusive. */
export function rankRange(
  rows: number,
  { rank, worldSize, batchSize, dropLast }: Sharding,
): [number, number] {
  const [start, end] = [rank, rank + 1].map((one) => Math.ceil((one * rows) / worldSize));
  return [start, dropLast ? start + batchSize * Math.floor(rows / worldSize / batchSize) : end];
}
