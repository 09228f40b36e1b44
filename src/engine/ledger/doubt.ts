// A row in doubt may hold any of the values that were last sent for it. In place of one hash, its entry has the
// lowest 16 bits of each of the last four. A hash of 0 says that the values are not known at all.
// For a target with tolerances, the entry also has the sketch of each.
import { isNear, SKETCH_BYTES, type Tolerances } from '../tolerance.js';
import { DONE, type Entries } from './entries.js';
import { sketchAt } from './row-entries.js';

const LANE = 0xffff;
const LANES = 4;

/** Adds the values of an `earlier` entry to those that the entry at `index` stands for. */
export function addEarlierValues(entries: Entries, index: number, earlier: Entries, at: number): void {
  const hash = entries.hashWordsAt(index);
  const [low, high] = earlier.hashWordsAt(at);
  const lane = hash[0] & LANE;
  if ((low === 0 && high === 0) || (low & LANE) === lane) {
    hash.set([low, high]);
  } else {
    hash.set([(low << 16) | lane, (high << 16) | (low >>> 16)]);
  }
}

/** For a target with tolerances: an entry's payload, with the latest sketches of an `earlier` one before its own. */
export function withEarlierSketches(payload: Buffer, earlier: Buffer): Buffer {
  const keyBytes = payload.length - SKETCH_BYTES;
  const sketches = earlier.subarray(keyBytes).subarray(-(LANES - 1) * SKETCH_BYTES);
  return Buffer.concat([payload.subarray(0, keyBytes), sketches, payload.subarray(keyBytes)]);
}

function hasNearSketch(own: Buffer, stored: Entries, at: number): boolean {
  const sketch = sketchAt(stored, at);
  const keyBytes = stored.payloadAt(at).length - SKETCH_BYTES;
  for (let start = keyBytes; start < own.length; start += SKETCH_BYTES) {
    if (isNear(own.subarray(start, start + SKETCH_BYTES), sketch)) {
      return true;
    }
  }
  return false;
}

/**
 * Whether the `stored` row can be one that the job wrote, going by the ledger's entry for it. Every comparison of a
 * stored row's entry with a written one's belongs here, since only this knows of tolerances.
 */
export function canBeOwn(
  own: Entries,
  index: number,
  stored: Entries,
  at: number,
  tolerances?: Tolerances,
): boolean {
  if (tolerances && hasNearSketch(own.payloadAt(index), stored, at)) {
    return true;
  }
  if (own.stateAt(index) === DONE) {
    return own.hasHashOf(index, stored, at);
  }
  const [low, high] = own.hashWordsAt(index);
  const lane = stored.hashWordsAt(at)[0] & LANE;
  return (low === 0 && high === 0) || [low & LANE, low >>> 16, high & LANE, high >>> 16].includes(lane);
}
