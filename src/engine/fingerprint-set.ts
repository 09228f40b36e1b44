// A set of 128-bit fingerprints in fixed memory. New entries go into a hash table; when that fills, it is
// written to disk as a run, and a Bloom filter spares most look-ups a visit to the runs.
import { asBuffer } from '../core/column.js';
import { ScratchFile } from '../storage/scratch-file.js';

const WORDS = 4;
const ENTRY_BYTES = 4 * WORDS;
const BUCKETS = 1 << 16;
const BUCKETS_A_READ = 64;
const BLOOM_WORDS = 1 << 22;

/** Entries on disk, grouped by the top 16 bits of their first word. */
interface Run {
  readonly file: ScratchFile;
  /** The index of each bucket's first entry, then the number of entries. */
  readonly starts: Float64Array;
}

function readBuckets(run: Run, first: number, end: number): Buffer {
  return run.file.read(run.starts[first] * ENTRY_BYTES, (run.starts[end] - run.starts[first]) * ENTRY_BYTES);
}

function runHas(run: Run, entry: Uint32Array): boolean {
  const bucket = entry[0] >>> 16;
  const bytes = readBuckets(run, bucket, bucket + 1);
  const wanted = asBuffer(entry);
  let at = bytes.indexOf(wanted);
  while (at > 0 && at % ENTRY_BYTES !== 0) {
    at = bytes.indexOf(wanted, at + 1);
  }
  return at >= 0;
}

function mergeRuns(runs: readonly Run[]): Run {
  const file = new ScratchFile();
  for (let first = 0; first < BUCKETS; first += BUCKETS_A_READ) {
    const blocks = runs.map((run) => readBuckets(run, first, first + BUCKETS_A_READ));
    const merged = Buffer.allocUnsafe(blocks.reduce((sum, block) => sum + block.length, 0));
    let position = 0;
    for (let bucket = first; bucket < first + BUCKETS_A_READ; bucket++) {
      for (const [index, { starts }] of runs.entries()) {
        const start = (starts[bucket] - starts[first]) * ENTRY_BYTES;
        position += blocks[index].copy(
          merged,
          position,
          start,
          (starts[bucket + 1] - starts[first]) * ENTRY_BYTES,
        );
      }
    }
    file.append(merged);
  }
  const starts = runs[0].starts.map((_, bucket) => runs.reduce((sum, run) => sum + run.starts[bucket], 0));
  runs.forEach((run) => run.file.close());
  return { file, starts };
}

function bloomMask(word: number): number {
  return (1 << word) | (1 << (word >>> 5)) | (1 << (word >>> 10)) | (1 << (word >>> 15));
}

function addToBloom(bloom: Int32Array, entries: Buffer): void {
  const words = new Uint32Array(entries.buffer, entries.byteOffset, entries.length / 4);
  for (let at = 0; at < words.length; at += WORDS) {
    bloom[words[at] % BLOOM_WORDS] |= bloomMask(words[at + 1]);
  }
}

function bloomOf(runs: readonly Run[]): Int32Array {
  const bloom = new Int32Array(BLOOM_WORDS);
  for (const run of runs) {
    for (let first = 0; first < BUCKETS; first += BUCKETS_A_READ) {
      addToBloom(bloom, readBuckets(run, first, first + BUCKETS_A_READ));
    }
  }
  return bloom;
}

export class FingerprintSet {
  readonly #table: Uint32Array;
  readonly #used: Uint8Array;
  /** The table's entries on their way to disk. Kept, because large short-lived buffers fragment the heap. */
  readonly #grouped: Uint32Array;
  readonly #runs: Run[] = [];
  #size = 0;
  /** Built when the disk is first asked, which entries that are known to be new never do. */
  #bloom: Int32Array | undefined;

  /** `slots` is a power of two. */
  constructor(slots: number = 1 << 18) {
    this.#table = new Uint32Array(slots * WORDS);
    this.#used = new Uint8Array(slots);
    this.#grouped = new Uint32Array(slots * WORDS);
  }

  /**
   * Adds an entry of four words, the first two well mixed. False when it was there already.
   * `isKnownNew` spares the look at the disk.
   */
  add(entry: Uint32Array, isKnownNew = false): boolean {
    const table = this.#table;
    const slot = this.#slotOf(entry);
    if (this.#used[slot] || (!isKnownNew && this.#isOnDisk(entry))) {
      return false;
    }
    for (let word = 0; word < WORDS; word++) {
      table[slot * WORDS + word] = entry[word];
    }
    this.#used[slot] = 1;
    if (++this.#size >= 0.75 * this.#used.length) {
      this.#spill();
    }
    return true;
  }

  has(entry: Uint32Array): boolean {
    return this.#used[this.#slotOf(entry)] === 1 || this.#isOnDisk(entry);
  }

  close(): void {
    this.#runs.splice(0).forEach((run) => run.file.close());
  }

  /** The slot that holds an entry, or else the free one where it belongs. */
  #slotOf(entry: Uint32Array): number {
    const table = this.#table;
    const mask = this.#used.length - 1;
    let slot = entry[1] & mask;
    for (; this.#used[slot]; slot = (slot + 1) & mask) {
      const at = slot * WORDS;
      if (
        table[at] === entry[0] &&
        table[at + 1] === entry[1] &&
        table[at + 2] === entry[2] &&
        table[at + 3] === entry[3]
      ) {
        break;
      }
    }
    return slot;
  }

  #isOnDisk(entry: Uint32Array): boolean {
    if (this.#runs.length === 0) {
      return false;
    }
    this.#bloom ??= bloomOf(this.#runs);
    const bits = bloomMask(entry[1]);
    const mayBe = (this.#bloom[entry[0] % BLOOM_WORDS] & bits) === bits;
    return mayBe && this.#runs.some((run) => runHas(run, entry));
  }

  #spill(): void {
    const table = this.#table;
    const starts = new Float64Array(BUCKETS + 1);
    const used = this.#used;
    for (let slot = 0; slot < used.length; slot++) {
      starts[(table[slot * WORDS] >>> 16) + 1] += used[slot];
    }
    for (let bucket = 0; bucket < BUCKETS; bucket++) {
      starts[bucket + 1] += starts[bucket];
    }
    const next = starts.slice();
    const grouped = this.#grouped.subarray(0, this.#size * WORDS);
    for (let slot = 0; slot < used.length; slot++) {
      if (used[slot]) {
        const at = slot * WORDS;
        const to = next[table[at] >>> 16]++ * WORDS;
        for (let word = 0; word < WORDS; word++) {
          grouped[to + word] = table[at + word];
        }
      }
    }
    if (this.#bloom) {
      addToBloom(this.#bloom, asBuffer(grouped));
    }
    const file = new ScratchFile();
    this.#runs.push({ file, starts });
    file.append(asBuffer(grouped));
    this.#used.fill(0);
    this.#size = 0;
    this.#compact();
  }

  /** Merges four runs of one size into one, so that their number grows with the logarithm of the keys. */
  #compact(): void {
    const runs = this.#runs;
    while (
      runs.length >= 4 &&
      runs[runs.length - 4].starts[BUCKETS] === runs[runs.length - 1].starts[BUCKETS]
    ) {
      runs.splice(-4, 4, mergeRuns(runs.slice(-4)));
    }
  }
}
