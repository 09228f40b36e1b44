// Picks the converted rows that the target lacks, and refuses null and repeated keys.
import { indexesWhere } from '../../core/collections/range.js';
import type { CheckedBatch } from '../../core/contracts/bad-rows.js';
import { rowBytesReader } from '../../formats/row-bytes.js';
import { addEarlierValues } from '../ledger/doubt.js';
import { DONE, Entries, GONE, type State } from '../ledger/entries.js';
import type { Found } from '../ledger/layer.js';
import type { Ledger } from '../ledger/ledger.js';
import { setSoleEntry } from '../ledger/row-entries.js';
import { keyReader, repeatedKey, takenKey } from '../row-key.js';

const REMEMBERED_REPEATS = 100_000;

/** For a repair: whether the target does not hold a row as it should. It gets the text of `keyReader`. */
export type NeedsRepair = (key: string) => boolean;

export interface SieveSettings {
  readonly ledger: Ledger;
  /** What a picked row's entry is until it has been written. */
  readonly pending: State;
  readonly mends?: NeedsRepair | undefined;
  /** Told of each key that the ledger has, ahead of its row. */
  readonly onKnown?: ((entries: Entries, index: number) => void) | undefined;
}

export interface KeyRule {
  readonly columns: readonly string[];
  isUsable(row: number): boolean;
}

/** The target has a row with that key, and with these values or others. */
export type Stored = 'equal' | 'other';

export interface Sifted {
  readonly rows: number[];
  /** One for each of `rows`. */
  readonly picked: Entries;
  /** One for each row of the batch, where the job has a key. */
  readonly all?: Entries;
  /** The rows whose key had come before. */
  readonly repeats?: readonly number[];
}

export class ChangeDetector {
  /** A bad row had no key, so any row that seems gone could be that one. */
  hasKeylessRow = false;
  /** A repair left rows alone that the ledger does not have. */
  hasUnrecordedRow = false;
  /** For rows with no key that have come more than once: how often. It spares counting from the first again. */
  readonly #copies = new Map<string, number>();
  readonly #doubted = new Entries();

  constructor(private readonly settings: SieveSettings) {}

  /**
   * Adds to the batch's bad rows. A bad row keeps its old copy. `all` has the rows' entries. `stored`, in mode
   * `append`, has what the target holds under each row's key.
   */
  byKey(converted: CheckedBatch, key: KeyRule, all: Entries, stored?: ReadonlyMap<number, Stored>): Sifted {
    const { ledger, mends, onKnown } = this.settings;
    const { batch, badRows } = converted;
    const readKey = mends && keyReader(batch, key.columns);
    const sifted = {
      rows: [] as number[],
      picked: Entries.withRoom(batch.numRows),
      all,
      repeats: [] as number[],
    };
    for (let row = 0; row < batch.numRows; row++) {
      if (badRows.size > 0 && !key.isUsable(row)) {
        this.hasKeylessRow = true;
        continue;
      }
      const found = ledger.find(all, row);
      const { state } = found;
      if (found.isSeen) {
        badRows.set(row, repeatedKey(key.columns));
        sifted.repeats.push(row);
        continue;
      }
      if (state !== GONE) {
        onKnown?.(all, row);
      }
      const there = stored?.get(row);
      if (there === 'other') {
        badRows.set(row, takenKey(key.columns));
      }
      const isHeld = found.matches(all, row);
      const isWanted = mends && readKey ? mends(readKey(row)) || (state !== GONE && !isHeld) : !isHeld;
      if (there === 'equal') {
        ledger.put(all, row, DONE, true, state);
      } else if (isWanted && !badRows.has(row)) {
        this.#notePending(all, row, found);
        sifted.rows.push(row);
        sifted.picked.copy(all, row);
      } else if (state === GONE) {
        this.hasUnrecordedRow ||= !badRows.has(row);
        ledger.put(all, row, GONE, true, state);
      } else {
        found.markSeen();
      }
    }
    return sifted;
  }

  /** With no key, a row is known by its values and by how many equal rows came before it. */
  byValues({ batch, badRows }: CheckedBatch): Sifted {
    const { ledger, pending } = this.settings;
    const [read, entry] = [rowBytesReader(batch), new Entries()];
    const sifted = { rows: [] as number[], picked: Entries.withRoom(batch.numRows) };
    for (const row of indexesWhere(batch.numRows, (one) => !badRows.has(one))) {
      const bytes = read(row);
      let found = ledger.find(setSoleEntry(entry, bytes), 0);
      if (found.isSeen) {
        const name = entry.words.subarray(0, 4).join();
        let copy = this.#copies.get(name) ?? 0;
        do {
          found = ledger.find(setSoleEntry(entry, bytes, ++copy), 0);
        } while (found.isSeen);
        if (this.#copies.size === REMEMBERED_REPEATS) {
          this.#copies.clear();
        }
        this.#copies.set(name, copy);
      }
      if (found.state === DONE) {
        found.markSeen();
      } else {
        ledger.put(entry, 0, pending, true, found.state);
        sifted.rows.push(row);
        sifted.picked.copy(entry, 0);
      }
    }
    return sifted;
  }

  /** For the row that the ledger has just looked for. Until the write is done, the target may hold its old values. */
  #notePending(all: Entries, row: number, found: Found): void {
    const { ledger, pending } = this.settings;
    if (pending === DONE || !found.exists) {
      return ledger.put(all, row, pending, true, found.state);
    }
    const doubted = this.#doubted;
    doubted.length = 0;
    doubted.copy(all, row);
    addEarlierValues(doubted, 0, found.entries, found.index);
    ledger.put(doubted, 0, pending, true, found.state);
  }
}
