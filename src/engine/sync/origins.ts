// Lets unchanged source rows skip the steps. A source row's entry has its hash, and the ids and hashes of the rows
// that came of it. It only spares work: the row is skipped if the ledger has each of those as done, and not otherwise.
import type { RecordBatch } from '../../core/arrow.js';
import { getOrMake } from '../../core/collections/maps.js';
import { indexesWhere } from '../../core/collections/range.js';
import { type CheckedBatch, takeChecked } from '../../core/contracts/bad-rows.js';
import { DONE, DOUBT, Entries, GONE, WORDS } from '../ledger/entries.js';
import type { Found } from '../ledger/layer.js';
import type { Ledger } from '../ledger/ledger.js';
import { originEntries } from '../ledger/row-entries.js';
import { checkKeys } from '../row-key.js';
import { filesIn, type FileWatch, type NotedFile, originPayload } from '../steps/file-watch.js';
import type { Trace } from '../steps/lineage.js';
import { idOf, type OriginId, originIds } from '../steps/origin-ids.js';
import { type Precomputed, selectRows } from '../steps/precomputed.js';
import type { TracedFile } from '../steps/step-outputs.js';
import type { Steps } from '../steps/steps.js';

const NONE = new Entries();

/** A source row on its way through the steps. */
interface Origin {
  readonly index: number;
  /** The rows that came of it last time, and this time. */
  readonly before: Entries;
  readonly after: Entries;
  /** Another source row has the same trace. */
  readonly isRepeated: boolean;
  hasBadRow: boolean;
}

/** The entries of the target rows that a source row gave last time. None if the ledger lacks the source row. */
export function outputsOf(origin: Found): Entries {
  // The copy has the alignment that `decode` needs.
  return origin.exists ? Entries.decode(Buffer.from(origin.payload)) : NONE;
}

export function markRowsSeen(ledger: Ledger, rows: Entries): void {
  for (let index = 0; index < rows.length; index++) {
    ledger.find(rows, index).markSeen();
  }
}

export interface OriginSettings {
  readonly ledger: Ledger;
  readonly trace: Trace;
  readonly seed: bigint;
  /** Set when the steps read files. It has checked the ledger. */
  readonly files?: FileWatch | undefined;
  /** Whether an unchanged source row, of which these rows came, may go without the steps. */
  readonly skips: (rows: Entries) => boolean;
  /** Told of each source row that the ledger has, with the rows that came of it, ahead of its steps. */
  readonly onKnown?: ((entries: Entries, index: number, rows: Entries) => void) | undefined;
}

function groupByOrigin(files: readonly TracedFile[]): Map<OriginId, NotedFile[]> {
  const groups = new Map<OriginId, NotedFile[]>();
  for (const { origin, file } of files) {
    if (origin !== undefined) {
      getOrMake(groups, origin, () => []).push(file);
    }
  }
  return groups;
}

function areHeld(ledger: Ledger, rows: Entries): boolean {
  for (let index = 0; index < rows.length; index++) {
    const found = ledger.find(rows, index);
    if (!found.matches(rows, index) || found.isSeen) {
      return false;
    }
  }
  return true;
}

/** The `rows` that Origins would find now, with the ledger left as it is. Only a repeated trace can prove it wrong. */
export function foreseeChanged(
  { ledger, trace, seed, files, skips }: OriginSettings,
  { batch, badRows }: CheckedBatch,
): { readonly rows: number[]; readonly origins: Entries } {
  const hasTrace = checkKeys({ batch, badRows: new Map(badRows) }, trace.before);
  const origins = originEntries(batch, trace.before, seed);
  const rows = indexesWhere(batch.numRows, (index) => {
    const found = hasTrace(index) && !badRows.has(index) ? ledger.find(origins, index) : undefined;
    const before = found?.matches(origins, index) && !found.isSeen ? outputsOf(found) : undefined;
    return !(before && !files?.isStale(origins, index) && areHeld(ledger, before) && skips(before));
  });
  return { rows, origins };
}

/** One batch of the source. */
export class Origins {
  /** The rows that must go through the steps, and their places. */
  readonly changed: CheckedBatch;
  readonly rows: readonly number[];
  /** How many rows came of the others. */
  skipped = 0;
  /** False when some source row has no trace of its own. */
  #areDistinct = true;
  /** False when the steps have not kept the trace, so that it tells of no row which one it came of. */
  isKept = true;
  readonly #entries: Entries;
  readonly #origins = new Map<OriginId, Origin>();
  /** The skipped rows whose entries name no files, with the rows that came of each. */
  readonly #unnoted = new Map<number, Entries>();

  constructor(
    private readonly settings: OriginSettings,
    private readonly given: CheckedBatch & Precomputed,
  ) {
    const { ledger, trace, seed, files, skips, onKnown } = settings;
    const { batch, badRows } = given;
    const hasTrace = checkKeys({ batch, badRows: new Map(badRows) }, trace.before);
    const entries = (this.#entries = given.origins ?? originEntries(batch, trace.before, seed));
    this.rows = indexesWhere(batch.numRows, (index) => {
      if (!hasTrace(index)) {
        this.#areDistinct = false;
        return true;
      }
      const found = ledger.find(entries, index);
      const isSame = found.matches(entries, index) && !files?.isStale(entries, index);
      const { exists: isKnown, isSeen: isRepeated } = found;
      const before = outputsOf(found);
      const noted = files && isKnown ? filesIn(found.payload) : [];
      this.#areDistinct &&= !isRepeated;
      if (isRepeated) {
        // The entry of the first row with this trace is about to be overwritten.
        files?.addUntraced(noted ?? []);
      }
      if (isKnown) {
        found.markSeen();
        onKnown?.(entries, index, before);
      } else {
        ledger.put(entries, index, GONE, true, GONE);
      }
      if (isSame && !isRepeated && !badRows.has(index) && areHeld(ledger, before) && skips(before)) {
        markRowsSeen(ledger, before);
        this.skipped += before.length;
        if (!noted) {
          this.#unnoted.set(index, before);
        }
        return false;
      }
      this.#origins.set(idOf(entries, index), {
        index,
        before,
        after: Entries.withRoom(1),
        isRepeated,
        hasBadRow: badRows.has(index),
      });
      return true;
    });
    this.changed = selectRows(given, this.rows);
  }

  /** Whether it can be told of each row which source row it came of. */
  get isTraced(): boolean {
    return this.#areDistinct && this.isKept;
  }

  /**
   * New entries for skipped rows of which an earlier release noted no files. Their files are taken to be as they
   * were then, so nothing is computed or written.
   */
  async adopt(steps: Steps): Promise<Entries> {
    const entries = new Entries();
    if (this.#unnoted.size > 0) {
      const { files } = await steps.apply(takeChecked(this.given, [...this.#unnoted.keys()]), 'recall');
      const byOrigin = groupByOrigin(files);
      for (const [index, rows] of this.#unnoted) {
        const own = byOrigin.get(idOf(this.#entries, index)) ?? [];
        entries.add(this.#entries.words, index * WORDS, DONE, originPayload(rows, own));
      }
    }
    return entries;
  }

  /** Call with each batch that the steps gave, and with its rows' entries and faults once converted. */
  add(batch: RecordBatch, rows: Entries, badRows: CheckedBatch['badRows']): void {
    const ids = originIds(batch, this.settings.trace.after);
    for (let row = 0; row < batch.numRows; row++) {
      const id = ids[row];
      const isNameless = id === undefined;
      const origin = isNameless ? undefined : this.#origins.get(id);
      if (!origin) {
        this.isKept &&= !this.#areDistinct && (isNameless || badRows.has(row));
      } else if (badRows.has(row)) {
        origin.hasBadRow = true;
      } else {
        origin.after.add(rows.words, row * WORDS, DONE);
      }
    }
  }

  /** The source rows' new entries, and the rows that came of them before and no longer do. */
  finish(read: readonly TracedFile[] = []): { readonly entries: Entries; readonly dropped: Entries } {
    const { files } = this.settings;
    const [entries, dropped] = [new Entries(), new Entries()];
    const byOrigin = groupByOrigin(read);
    for (const [id, { index, before, after, isRepeated, hasBadRow }] of this.#origins) {
      const ids =
        before.length > 0 && new Set(Array.from({ length: after.length }, (_, row) => idOf(after, row)));
      for (let row = 0; row < before.length; row++) {
        if (ids && !ids.has(idOf(before, row))) {
          (hasBadRow ? after : dropped).copy(before, row);
        }
      }
      if (hasBadRow) {
        markRowsSeen(this.settings.ledger, before);
      }
      const isTraced = this.isKept && !isRepeated;
      const payload = originPayload(after, files && (byOrigin.get(id) ?? []));
      entries.add(this.#entries.words, index * WORDS, isTraced && !hasBadRow ? DONE : DOUBT, payload);
      if (isTraced) {
        byOrigin.delete(id);
      }
    }
    files?.addUntraced([...byOrigin.values()].flat());
    return { entries, dropped };
  }
}
