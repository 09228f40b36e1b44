// Brings together the lines that share a key, in bounded memory: they are spread over partitions on disk
// by the key's hash, and each partition is then small enough to be grouped in memory, or is spread again.
import { xxh32 } from '@node-rs/xxhash';
import { ScratchFile } from './scratch-file.js';

const PARTITIONS = 128;
/** A partition that is still large at this depth has a key with millions of lines, which no further split can divide. */
const MAX_DEPTH = 4;

interface Partition {
  buffered: string[];
  /** Position and length, in turn, of each piece on disk. */
  readonly pieces: number[];
  bytes: number;
}

export class GroupedLines {
  readonly #file = new ScratchFile();
  readonly #partitions: Partition[] = Array.from({ length: PARTITIONS }, () => ({
    buffered: [],
    pieces: [],
    bytes: 0,
  }));
  #bufferedBytes = 0;

  constructor(
    private readonly memoryBytes = 8 * 1024 * 1024,
    private readonly depth = 0,
  ) {}

  /** Neither text may hold a line feed, and the key no NUL. JSON text holds neither. */
  add(key: string, line: string): void {
    const partition = this.#partitions[xxh32(key, this.depth) % PARTITIONS];
    const entry = `${key}\0${line}`;
    partition.buffered.push(entry);
    partition.bytes += entry.length;
    this.#bufferedBytes += entry.length;
    if (this.#bufferedBytes > this.memoryBytes) {
      this.#flush();
    }
  }

  /** Sets of `[key, line]` that each hold all the lines of their keys, in the order they were added. */
  *partitions(): Generator<Iterable<readonly [string, string]>> {
    for (const partition of this.#partitions) {
      if (partition.bytes <= this.memoryBytes || this.depth === MAX_DEPTH) {
        yield this.#entries(partition);
        continue;
      }
      using finer = new GroupedLines(this.memoryBytes, this.depth + 1);
      for (const [key, line] of this.#entries(partition)) {
        finer.add(key, line);
      }
      yield* finer.partitions();
    }
  }

  close(): void {
    this.#file.close();
  }

  readonly [Symbol.dispose] = (): void => this.close();

  #flush(): void {
    for (const partition of this.#partitions.filter(({ buffered }) => buffered.length > 0)) {
      const bytes = Buffer.from(partition.buffered.join('\n'));
      partition.pieces.push(this.#file.append(bytes), bytes.length);
      partition.buffered = [];
    }
    this.#bufferedBytes = 0;
  }

  *#entries({ pieces, buffered }: Partition): Generator<readonly [string, string]> {
    for (let index = 0; index < pieces.length; index += 2) {
      const text = this.#file.read(pieces[index], pieces[index + 1]).toString();
      yield* splitEntries(text.split('\n'));
    }
    yield* splitEntries(buffered);
  }
}

function* splitEntries(entries: readonly string[]): Generator<readonly [string, string]> {
  for (const entry of entries) {
    const split = entry.indexOf('\0');
    yield [entry.slice(0, split), entry.slice(split + 1)];
  }
}
