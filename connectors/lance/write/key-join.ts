// Finds the table's rows that a run's keys replace or delete. LanceDB's own merge reads the table's keys again for
// every buffer that it is given; this reads them once, and joins them with the run's on disk.
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Field, RecordBatch } from 'vecferry/connector';
import { failed, GroupedLines, indexesWhere, ScratchFile } from 'vecferry/connector';
import { FRAGMENT, fragmentsOf } from '../format/manifest.js';
import type { Message } from '../format/message.js';
import { addressesOf, idsOf, ROW_ADDRESS, ROW_ID, RowSet } from '../row-set.js';
import { scannerOf } from '../scan.js';
import type { PinnedTable } from '../table.js';
import { KeyFilter, keyReader } from './key-filter.js';

/** For each fragment that loses rows, the offsets of all its deleted rows. */
export type DeletedRows = Map<number, () => Uint32Array>;

/** Told of the first stored row for a key that was added with a `label`. */
export type OnMatch = (label: string, rowId: string) => void;

/** The offsets of a fragment's rows that were deleted before, or are among `matched`. */
function deadOffsets(fragment: Message, live: RowSet, matched: RowSet): Uint32Array {
  const id = fragment.number(FRAGMENT.id);
  const isDead = (offset: number): boolean => !live.has(id, offset) || matched.has(id, offset);
  return Uint32Array.from(indexesWhere(fragment.number(FRAGMENT.rows), isDead));
}

export class KeyJoin {
  readonly #lines = new GroupedLines();
  readonly #filter: KeyFilter;
  /** The keys as lines, in the order of their batches. `#unsaved` has the ranges that `save` has not given out yet. */
  readonly #log = new ScratchFile();
  readonly #unsaved: [position: number, length: number][] = [];
  #isEmpty = true;

  /** `key` holds the key's columns as the table has them. */
  constructor(private readonly key: readonly Field[]) {
    this.#filter = new KeyFilter(key);
  }

  add(batch: RecordBatch, label?: (row: number) => string): void {
    const readKey = keyReader(this.key, batch);
    const keys = Array.from({ length: batch.numRows }, (_, row) => readKey(row));
    keys.forEach((key, row) => this.#addKey(key, label?.(row) ?? ''));
    if (keys.length > 0) {
      const lines = Buffer.from(`${keys.join('\n')}\n`);
      this.#unsaved.push([this.#log.append(lines), lines.length]);
    }
  }

  get isSaved(): boolean {
    return this.#unsaved.length === 0;
  }

  /** Gives the keys that were added since the last call, in the form that `load` takes. */
  async save(write: (bytes: Uint8Array) => Promise<void>): Promise<void> {
    for (const [position, length] of this.#unsaved.splice(0)) {
      await write(this.#log.read(position, length));
    }
  }

  async load(chunks: AsyncIterable<Buffer>): Promise<void> {
    let rest: Buffer = Buffer.alloc(0);
    for await (const chunk of chunks) {
      const bytes = Buffer.concat([rest, chunk]);
      const end = bytes.lastIndexOf('\n') + 1;
      for (const key of bytes.toString('utf8', 0, end).split('\n').slice(0, -1)) {
        this.#addKey(key, '');
      }
      rest = bytes.subarray(end);
    }
  }

  /** Finds the rows of one version that have any of the keys. It may be called again for a later version. */
  async match(table: PinnedTable, signal: AbortSignal, onMatch?: OnMatch): Promise<DeletedRows> {
    if (this.#isEmpty) {
      return new Map();
    }
    const live = await this.#scan(table, signal);
    const matched = new RowSet();
    for (const entries of this.#lines.partitions()) {
      const labels = new Map<string, string>();
      for (const [key, line] of entries) {
        if (line.startsWith('+')) {
          labels.set(key, line.slice(1));
          continue;
        }
        const label = labels.get(key);
        const [version, fragment, offset, rowId] = label === undefined ? [] : line.split(' ');
        if (Number(version) !== table.version) {
          continue;
        }
        matched.add(Number(fragment), Number(offset));
        if (label) {
          onMatch?.(label, rowId);
          labels.set(key, '');
        }
      }
      await nextTurn(undefined, { signal });
    }
    const touched = new Set(matched.fragments());
    const fragments = [...fragmentsOf(table.manifest)].filter(([id]) => touched.has(id));
    return new Map(fragments.map(([id, one]) => [id, () => deadOffsets(one, live, matched)]));
  }

  close(): void {
    this.#lines.close();
    this.#log.close();
  }

  #addKey(key: string, label: string): void {
    this.#filter.add(key);
    this.#lines.add(key, `+${label}`);
    this.#isEmpty = false;
  }

  async #scan(table: PinnedTable, signal: AbortSignal): Promise<RowSet> {
    const live = new RowSet();
    const names = this.key.map(({ name }) => name);
    for await (const batch of (await scannerOf(table, names, ROW_ID, ROW_ADDRESS)).readAll()) {
      signal.throwIfAborted();
      const readKey = keyReader(this.key, batch);
      const mayMatch = this.#filter.testFor(batch, readKey);
      const ids = idsOf(batch);
      const { fragment, offset } = addressesOf(batch);
      live.addBatch(batch);
      for (const row of indexesWhere(batch.numRows, mayMatch)) {
        this.#lines.add(readKey(row), `${table.version} ${fragment(row)} ${offset(row)} ${ids[row]}`);
      }
    }
    // A row that the scan missed would be taken for a deleted one.
    if (live.size !== table.rowCount) {
      throw failed(
        `${table.folder.display} counts ${table.rowCount} rows but gave ${live.size}`,
        'check that its files are whole',
      );
    }
    return live;
  }
}
