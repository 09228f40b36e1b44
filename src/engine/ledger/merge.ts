// Reads a ledger's layers as one sorted list, and chooses which layers to compact into one table.
import { setImmediate as nextTurn } from 'node:timers/promises';
import { compareIds, WORDS } from './entries.js';
import type { Layer, Walk } from './layer.js';

const ENTRIES_A_TURN = 1 << 16;
const MAX_TABLES_AT_REST = 6;

function compare(one: Walk, other: Walk): number {
  return compareIds(one.entries.words, one.index * WORDS, other.entries.words, other.index * WORDS);
}

/** Visits the newest entry of each id, in order. `layers` has the oldest first, and must not change meanwhile. */
export async function walkMerged(
  layers: readonly Layer[],
  visit: (entry: Walk) => void,
  signal?: AbortSignal,
): Promise<void> {
  const walks = layers.map((layer) => layer.walk()).filter((walk) => walk.next());
  for (let visited = 1; walks.length > 0; visited++) {
    let least: Walk = walks[0];
    for (let place = 1; place < walks.length; place++) {
      if (compare(walks[place], least) <= 0) {
        least = walks[place];
      }
    }
    visit(least);
    for (let place = walks.indexOf(least) - 1; place >= 0; place--) {
      if (compare(walks[place], least) === 0 && !walks[place].next()) {
        walks.splice(place, 1);
      }
    }
    if (!least.next()) {
      walks.splice(walks.indexOf(least), 1);
    }
    if (visited % ENTRIES_A_TURN === 0) {
      await nextTurn(undefined, { signal });
    }
  }
}

/**
 * The first of the layers to merge, given their sizes from the oldest on. During a run, an entry is rewritten once
 * for each fourfold growth. At rest, the newer layers together stay under half the size of the one before them.
 */
export function firstToMerge(sizes: readonly number[], isAtRest: boolean): number {
  let first = sizes.length - 1;
  let newer = 0;
  for (let place = first; place >= 0; newer += sizes[place--]) {
    if (newer >= (isAtRest ? 0.5 : 2.5) * sizes[place]) {
      first = place;
    }
  }
  return isAtRest ? Math.min(first, MAX_TABLES_AT_REST - 1) : first;
}
