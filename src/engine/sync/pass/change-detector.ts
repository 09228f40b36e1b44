// Compares converted rows with the ledger, and picks those that are new or changed. It refuses repeated keys.
import { indexesWhere } from '../../../core/collections/range.js';
import type { CheckedBatch } from '../../../core/contracts/bad-rows.js';
import { rowBytesReader } from '../../../formats/values/row-bytes.js';
import { addEarlierValues, withEarlierSketches } from '../../ledger/doubt.js';
import { DONE, Entries, GONE, type State, WORDS } from '../../ledger/entries.js';
import type { Found } from '../../ledger/layer.js';
import type { Ledger } from '../../ledger/ledger.js';
import { setSoleEntry } from '../../ledger/row-entries.js';
import { keyReader, repeatedKey, takenKey } from '../../row-key.js';

const REMEMBERED_REPEATS = 100_000;

/** For a repair: whether `verify` found the row with this key missing or different. The key is `keyReader`'s text. */
export type NeedsRepair = (key: string) => boolean;

/** The target has a row with that key already, with equal values or with others. */
export type Existing = 'equal' | 'other';

interface DetectorSettings {
  readonly ledger: Ledger;
  /** The state of a picked row's entry until the row has been written. */
  readonly pending: State;
  readonly needsRepair?: NeedsRepair | undefined;
  /** The rows' entries end in sketches, since the target has tolerances. */
  readonly hasSketches?: boolean;
  /** Called with each row whose key the ledger has, before the row is compared. */
  readonly onKnown?: ((entries: Entries, index: number) => void) | undefined;
}

export interface Detected {
  /** The rows to write. */
  readonly rows: number[];
  /** One entry for each of `rows`. */
  readonly picked: Entries;
  /** The rows whose key had come before. */
  readonly repeats: number[];
  /** A bad row has no usable key, so any row that seems to have left the source could be that one. */
  hasKeylessRow?: boolean;
  /** A repair has left a row alone that the ledger lacks, so the ledger does not cover the source. */
  hasUnrecordedRow?: boolean;
}

export class ChangeDetector {
  /** For keyless rows that have come more than once: the last copy's number. It saves counting from the first again. */
  readonly #copies = new Map<string, number>();
  readonly #scratch = new Entries();

  constructor(private readonly settings: DetectorSettings) {}

  /**
   * Marks each row's key as seen, and adds repeated keys to the batch's bad rows. A bad row's old copy stays in the
   * target. `all` has one entry for each row. `existing` is given in mode `append`, which overwrites nothing.
   */
  byKey(
    { batch, badRows }: CheckedBatch,
    key: { readonly columns: readonly string[]; isUsable(row: number): boolean },
    all: Entries,
    existing?: ReadonlyMap<number, Existing>,
  ): Detected {
    const { ledger, needsRepair, onKnown } = this.settings;
    const readKey = needsRepair && keyReader(batch, key.columns);
    const detected: Detected = { rows: [], picked: Entries.withRoom(batch.numRows), repeats: [] };
    for (let row = 0; row < batch.numRows; row++) {
      if (badRows.size > 0 && !key.isUsable(row)) {
        detected.hasKeylessRow = true;
        continue;
      }
      const found = ledger.find(all, row);
      if (found.isSeen) {
        badRows.set(row, repeatedKey(key.columns));
        detected.repeats.push(row);
        continue;
      }
      if (found.exists) {
        onKnown?.(all, row);
      }
      const inTarget = existing?.get(row);
      if (inTarget === 'other') {
        badRows.set(row, takenKey(key.columns));
      }
      const isChanged = !found.matches(all, row);
      const isWanted = readKey ? needsRepair(readKey(row)) || (found.exists && isChanged) : isChanged;
      if (inTarget === 'equal') {
        ledger.put(all, row, DONE, true, found.state);
      } else if (isWanted && !badRows.has(row)) {
        this.#putPending(all, row, found);
        detected.rows.push(row);
        detected.picked.copy(all, row);
      } else if (found.exists) {
        found.markSeen();
      } else {
        detected.hasUnrecordedRow ||= !badRows.has(row);
        // The row is not written, but a second row with its key must still be found to be a repeat.
        ledger.put(all, row, GONE, true, GONE);
      }
    }
    return detected;
  }

  /** With no key, a row's id is made of its values and of how many equal rows came before it. */
  byValues({ batch, badRows }: CheckedBatch): Detected {
    const { ledger, pending } = this.settings;
    const read = rowBytesReader(batch);
    const detected: Detected = { rows: [], picked: Entries.withRoom(batch.numRows), repeats: [] };
    for (const row of indexesWhere(batch.numRows, (one) => !badRows.has(one))) {
      const entry = this.#scratch;
      const found = this.#findUnseenCopy(read(row), entry);
      if (found.state === DONE) {
        found.markSeen();
      } else {
        ledger.put(entry, 0, pending, true, found.state);
        detected.rows.push(row);
        detected.picked.copy(entry, 0);
      }
    }
    return detected;
  }

  /** Sets `entry` to the first copy of these values that this pass has not met, and looks that up. */
  #findUnseenCopy(values: Buffer, entry: Entries): Found {
    const { ledger } = this.settings;
    let found = ledger.find(setSoleEntry(entry, values), 0);
    if (found.isSeen) {
      const firstId = entry.words.subarray(0, 4).join();
      let copy = this.#copies.get(firstId) ?? 0;
      while (found.isSeen) {
        found = ledger.find(setSoleEntry(entry, values, ++copy), 0);
      }
      if (this.#copies.size === REMEMBERED_REPEATS) {
        this.#copies.clear();
      }
      this.#copies.set(firstId, copy);
    }
    return found;
  }

  /** Until the write is confirmed, the target may hold the row's old values, so an entry in doubt records both. */
  #putPending(all: Entries, row: number, found: Found): void {
    const { ledger, pending, hasSketches } = this.settings;
    if (pending === DONE || !found.exists) {
      return ledger.put(all, row, pending, true, found.state);
    }
    const entry = this.#scratch;
    entry.length = 0;
    if (hasSketches) {
      entry.add(all.words, row * WORDS, pending, withEarlierSketches(all.payloadAt(row), found.payload));
    } else {
      entry.copy(all, row);
    }
    addEarlierValues(entry, 0, found.entries, found.index);
    ledger.put(entry, 0, pending, true, found.state);
  }
}
