// The results of costly steps on their way from a worker to the job's cache, which only the run writes.
import { getOrMake } from '../../core/collections/maps.js';
import type { ResultCache } from '../../core/contracts/step.js';
import type { StepCache } from '../steps/cache.js';
import { ID_BYTES } from '../steps/cache-file.js';
import type { Part } from './part.js';

/** A worker's cache. It notes each result that the steps use, found or computed. */
export class ResultRecorder implements ResultCache {
  /** By the length of a value: alternating ids and values. */
  #used = new Map<number, Buffer[]>();

  constructor(
    private readonly cache: ResultCache,
    private readonly isWanted: boolean,
  ) {}

  async find(ids: readonly Buffer[]): Promise<(Buffer | undefined)[]> {
    const found = await this.cache.find(ids);
    this.#note(ids, found);
    return found;
  }

  add(ids: readonly Buffer[], values: readonly Buffer[]): Promise<void> {
    this.#note(ids, values);
    return this.cache.add(ids, values);
  }

  /** The results that were used since the last call. */
  take(): Pick<Part, 'resultBytes' | 'blobs'> {
    const used = this.#used;
    this.#used = new Map();
    const blobs = [...used.values()].map((pieces, place) => [`results-${place}`, Buffer.concat(pieces)]);
    return { resultBytes: [...used.keys()], blobs: Object.fromEntries(blobs) as Part['blobs'] };
  }

  #note(ids: readonly Buffer[], values: readonly (Buffer | undefined)[]): void {
    for (const [place, value] of this.isWanted ? values.entries() : []) {
      if (value) {
        getOrMake(this.#used, value.length, () => []).push(ids[place], value);
      }
    }
  }
}

/** Adds a part's results to the cache. Returns false if a lasting cache already has another result for some input. */
export async function keepResults({ resultBytes, blobs }: Part, cache: StepCache): Promise<boolean> {
  let agrees = true;
  for (const [place, valueBytes] of resultBytes.entries()) {
    const bytes = blobs[`results-${place}`] as Buffer;
    const stride = ID_BYTES + valueBytes;
    const starts = Array.from({ length: bytes.length / stride }, (_, index) => index * stride);
    const idAt = (start: number): Buffer => bytes.subarray(start, start + ID_BYTES);
    const valueAt = (start: number): Buffer => bytes.subarray(start + ID_BYTES, start + stride);
    const known = await cache.find(starts.map(idAt));
    const fresh = starts.filter((_, index) => !known[index]);
    agrees &&= known.every((value, index) => value?.equals(valueAt(starts[index])) ?? true);
    // A view would keep the whole part in memory.
    await cache.add(
      fresh.map(idAt),
      fresh.map((start) => Buffer.from(valueAt(start))),
    );
  }
  return agrees || !cache.isPersistent;
}
