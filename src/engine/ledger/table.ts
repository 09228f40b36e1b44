// An immutable file of entries, sorted by id. Only its index and its filter are held in memory.
import { randomUUID } from 'node:crypto';
import { asBuffer } from '../../core/columnar/column.js';
import { ScratchFile } from '../../storage/scratch-file.js';
import { compareIds, Entries, ID_WORDS, mixId, ORIGIN_BIT, type State, WORDS } from './entries.js';
import { frame, LedgerDamage, type RandomFile, unframe } from './frames.js';
import { Found, type Layer, SeenBits, type Walk } from './layer.js';

const BLOCK_ENTRIES = 64;
/** The index has each block's first id and position, and then the last id and the end of the blocks. */
const INDEX_WORDS = ID_WORDS + 2;
const FILTER_BITS_AN_ENTRY = 12;
const WRITE_BYTES = 1 << 20;

export interface TableRecord {
  readonly name: string;
  readonly entries: number;
  readonly indexAt: number;
  readonly filterAt: number;
  readonly bytes: number;
}

function filterBits(id: Uint32Array, at: number): number {
  const mixed = mixId(id, at, 2);
  return (1 << mixed) | (1 << (mixed >>> 5)) | (1 << (mixed >>> 10)) | (1 << (mixed >>> 15));
}

function wordsOf(bytes: Buffer): Uint32Array {
  return new Uint32Array(bytes.buffer, bytes.byteOffset, bytes.length / 4);
}

interface HeldBlock {
  number: number;
  entries: Entries;
}

export class Table implements Layer {
  readonly size: number;
  readonly #index: Uint32Array;
  readonly #blocks: number;
  /** A Bloom filter, read when first needed, which for keys in ascending order is never. */
  #filter: Uint32Array | undefined;
  /** The block read last for a target's row, and for an origin, since a run asks for the two in turn. */
  readonly #held: HeldBlock[] = [0, 1].map(() => ({ number: -1, entries: new Entries() }));

  constructor(
    readonly record: TableRecord,
    public file: RandomFile,
    readonly seen: SeenBits = new SeenBits(record.entries),
  ) {
    this.size = record.entries;
    this.#index = wordsOf(this.#frame(record.indexAt, record.filterAt));
    this.#blocks = this.#index.length / INDEX_WORDS - 1;
  }

  find(id: Uint32Array, at: number): Found | undefined {
    const index = this.#index;
    if (compareIds(id, at, index, 0) < 0 || compareIds(id, at, index, this.#blocks * INDEX_WORDS) > 0) {
      return undefined;
    }
    const held = this.#held[Number(id[at] >= ORIGIN_BIT)];
    if (!this.#covers(held.number, id, at)) {
      const isNext = held.number >= 0 && this.#covers(held.number + 1, id, at);
      if (!isNext && !this.#mayHold(id, at)) {
        return undefined;
      }
      const number = isNext ? held.number + 1 : this.#blockOf(id, at);
      held.entries = this.#block(number);
      held.number = number;
    }
    for (let low = 0, high = held.entries.length; low < high;) {
      const middle = (low + high) >> 1;
      const order = compareIds(id, at, held.entries.words, middle * WORDS);
      if (order === 0) {
        return new Found(held.entries, middle, this.seen, held.number * BLOCK_ENTRIES + middle);
      }
      if (order < 0) {
        high = middle;
      } else {
        low = middle + 1;
      }
    }
    return undefined;
  }

  walk(): Walk {
    const walk: Walk = {
      entries: new Entries(),
      index: -1,
      seen: this.seen,
      ordinal: -1,
      next: () => {
        if (++walk.ordinal >= this.size) {
          return false;
        }
        walk.index = walk.ordinal % BLOCK_ENTRIES;
        if (walk.index === 0) {
          walk.entries = this.#block(walk.ordinal / BLOCK_ENTRIES);
        }
        return true;
      },
    };
    return walk;
  }

  #covers(block: number, id: Uint32Array, at: number): boolean {
    return (
      block >= 0 &&
      block < this.#blocks &&
      compareIds(id, at, this.#index, block * INDEX_WORDS) >= 0 &&
      (block + 1 === this.#blocks || compareIds(id, at, this.#index, (block + 1) * INDEX_WORDS) < 0)
    );
  }

  #blockOf(id: Uint32Array, at: number): number {
    let low = 0;
    for (let high = this.#blocks; high - low > 1;) {
      const middle = (low + high) >> 1;
      if (compareIds(id, at, this.#index, middle * INDEX_WORDS) < 0) {
        high = middle;
      } else {
        low = middle;
      }
    }
    return low;
  }

  #mayHold(id: Uint32Array, at: number): boolean {
    const filter = (this.#filter ??= wordsOf(this.#frame(this.record.filterAt, this.record.bytes)));
    const bits = filterBits(id, at);
    return (filter[mixId(id, at, 1) % filter.length] & bits) === bits;
  }

  #block(number: number): Entries {
    const start = (block: number): number =>
      this.#index[block * INDEX_WORDS + ID_WORDS] + 2 ** 32 * this.#index[block * INDEX_WORDS + ID_WORDS + 1];
    return Entries.decode(this.#frame(start(number), start(number + 1)));
  }

  #frame(start: number, end: number): Buffer {
    const body = unframe(this.file.read(start, end - start));
    if (!body) {
      throw new LedgerDamage(this.record.name);
    }
    return body;
  }
}

/** Writes a table to temporary space. Entries must come in the order of their ids. */
export class TableWriter {
  readonly #file = new ScratchFile();
  readonly #block = Entries.withRoom(BLOCK_ENTRIES);
  readonly #index: Uint32Array;
  readonly #filter: Uint32Array;
  readonly #seen: SeenBits;
  #unwritten: Buffer[] = [];
  #writtenBytes = 0;
  #bytes = 0;
  #size = 0;

  constructor(mostEntries: number) {
    this.#index = new Uint32Array((Math.ceil(mostEntries / BLOCK_ENTRIES) + 1) * INDEX_WORDS);
    this.#filter = new Uint32Array(Math.ceil((mostEntries * FILTER_BITS_AN_ENTRY) / 32));
    this.#seen = new SeenBits(mostEntries);
  }

  add(from: Entries, index: number, state: State, isSeen: boolean): void {
    if (this.#size % BLOCK_ENTRIES === 0) {
      this.#endBlock();
      this.#note(this.#size / BLOCK_ENTRIES, from, index);
    }
    this.#block.copy(from, index, state);
    this.#filter[mixId(from.words, index * WORDS, 1) % this.#filter.length] |= filterBits(
      from.words,
      index * WORDS,
    );
    if (isSeen) {
      this.#seen.add(this.#size);
    }
    this.#size++;
  }

  /** Undefined when nothing was added. */
  finish(): Table | undefined {
    if (this.#size === 0) {
      return undefined;
    }
    const blocks = Math.ceil(this.#size / BLOCK_ENTRIES);
    const last = this.#block.length - 1;
    this.#endBlock();
    this.#note(blocks, this.#block, last);
    const indexAt = this.#append(asBuffer(this.#index.subarray(0, (blocks + 1) * INDEX_WORDS)));
    const filterAt = this.#append(asBuffer(this.#filter));
    this.#write();
    const name = `${randomUUID()}.table`;
    return new Table(
      { name, entries: this.#size, indexAt, filterAt, bytes: this.#bytes },
      this.#file,
      this.#seen,
    );
  }

  discard(): void {
    this.#file.close();
  }

  #note(block: number, { words }: Entries, index: number): void {
    const id = words.subarray(index * WORDS, index * WORDS + ID_WORDS);
    this.#index.set([...id, this.#bytes % 2 ** 32, Math.floor(this.#bytes / 2 ** 32)], block * INDEX_WORDS);
  }

  #endBlock(): void {
    if (this.#block.length > 0) {
      this.#append(this.#block.encode());
      this.#block.length = 0;
    }
    if (this.#bytes - this.#writtenBytes >= WRITE_BYTES) {
      this.#write();
    }
  }

  #append(body: Buffer): number {
    const start = this.#bytes;
    const bytes = frame(body);
    this.#unwritten.push(bytes);
    this.#bytes += bytes.length;
    return start;
  }

  #write(): void {
    this.#file.append(Buffer.concat(this.#unwritten));
    [this.#unwritten, this.#writtenBytes] = [[], this.#bytes];
  }
}
