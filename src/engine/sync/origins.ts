// Lets unchanged source rows skip the steps. A source row's entry has its hash, and the ids and hashes of the rows
// that came of it. It only spares work: the row is skipped if the ledger has each of those as done, and not otherwise.
import type { RecordBatch } from '../../core/arrow.js';
import { type CheckedBatch, takeChecked } from '../../core/bad-rows.js';
import { columnNamed } from '../../core/batch.js';
import { isNull } from '../../core/column.js';
import { indexesWhere } from '../../core/indexes.js';
import type { Worked } from '../fleet/spread.js';
import { DONE, DOUBT, Entries, GONE, WORDS } from '../ledger/entries.js';
import type { Ledger } from '../ledger/ledger.js';
import { originEntries } from '../ledger/row-entries.js';
import { checkKeys } from '../row-key.js';
import type { Trace } from '../steps/lineage.js';

const NONE = new Entries();
/** The upper half of an int64 from 0 to 2^32, in an id. */
const SMALL_INTEGER = 0x8000_0000;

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

/** An integer key that fits 32 bits stands for itself, which spares most rows a text. */
function idOf({ words }: Entries, index: number): number | string {
  const at = index * WORDS;
  const isSmall = words[at] << 1 === 0 && words[at + 2] === SMALL_INTEGER;
  return isSmall ? words[at + 3] : `${words[at]},${words[at + 1]},${words[at + 2]},${words[at + 3]}`;
}

/** The rows that came of the origin which the ledger has just found. */
export function rowsOfFound({ found }: Ledger): Entries {
  return Entries.decode(Buffer.from(found.entries.payloadAt(found.index)));
}

/** Those of `rows` that the ledger has. */
export function markRowsSeen(ledger: Ledger, rows: Entries): void {
  for (let index = 0; index < rows.length; index++) {
    if (ledger.find(rows, index) !== GONE) {
      ledger.markSeen();
    }
  }
}

export interface OriginSettings {
  readonly ledger: Ledger;
  readonly trace: Trace;
  readonly seed: bigint;
  /** Whether an unchanged source row, of which these rows came, may go without the steps. */
  readonly skips: (rows: Entries) => boolean;
  /** Told of each source row that the ledger has, with the rows that came of it, ahead of its steps. */
  readonly onKnown?: ((entries: Entries, index: number, rows: Entries) => void) | undefined;
}

function areHeld(ledger: Ledger, rows: Entries): boolean {
  for (let index = 0; index < rows.length; index++) {
    if (!ledger.matches(rows, index) || ledger.isSeen) {
      return false;
    }
  }
  return true;
}

/** The `rows` that Origins would find now, with the ledger left as it is. Only a repeated trace can prove it wrong. */
export function foreseeChanged(
  { ledger, trace, seed, skips }: OriginSettings,
  { batch, badRows }: CheckedBatch,
): { readonly rows: number[]; readonly origins: Entries } {
  const hasTrace = checkKeys({ batch, badRows: new Map(badRows) }, trace.before);
  const origins = originEntries(batch, trace.before, seed);
  const rows = indexesWhere(batch.numRows, (index) => {
    const isSame = hasTrace(index) && !badRows.has(index) && ledger.matches(origins, index) && !ledger.isSeen;
    const before = isSame ? rowsOfFound(ledger) : undefined;
    return !(before && areHeld(ledger, before) && skips(before));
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
  readonly #origins = new Map<number | string, Origin>();

  constructor(
    private readonly settings: OriginSettings,
    given: CheckedBatch & Worked,
  ) {
    const { ledger, trace, seed, skips, onKnown } = settings;
    const { batch, badRows } = given;
    const hasTrace = checkKeys({ batch, badRows: new Map(badRows) }, trace.before);
    const entries = (this.#entries = given.origins ?? originEntries(batch, trace.before, seed));
    this.rows = indexesWhere(batch.numRows, (index) => {
      if (!hasTrace(index)) {
        this.#areDistinct = false;
        return true;
      }
      const isSame = ledger.matches(entries, index);
      const isKnown = ledger.find(entries, index) !== GONE;
      const isRepeated = ledger.isSeen;
      const before = isKnown ? rowsOfFound(ledger) : NONE;
      this.#areDistinct &&= !isRepeated;
      if (isKnown) {
        ledger.markSeen();
        onKnown?.(entries, index, before);
      } else {
        ledger.replace(entries, index, GONE, true);
      }
      if (isSame && !isRepeated && !badRows.has(index) && areHeld(ledger, before) && skips(before)) {
        markRowsSeen(ledger, before);
        this.skipped += before.length;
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
    this.changed = takeChecked(given, this.rows);
  }

  /** Whether it can be told of each row which source row it came of. */
  get isTraced(): boolean {
    return this.#areDistinct && this.isKept;
  }

  /** Call with each batch that the steps gave, and with its rows' entries and faults once converted. */
  add(batch: RecordBatch, rows: Entries, badRows: CheckedBatch['badRows']): void {
    const { after } = this.settings.trace;
    const traces = originEntries(batch, after);
    const withNulls = after.map((name) => columnNamed(batch, name)).filter(({ nullCount }) => nullCount > 0);
    for (let row = 0; row < batch.numRows; row++) {
      const isNameless = withNulls.some((data) => isNull(data, row));
      const origin = isNameless ? undefined : this.#origins.get(idOf(traces, row));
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
  finish(): { readonly entries: Entries; readonly dropped: Entries } {
    const [entries, dropped] = [new Entries(), new Entries()];
    for (const { index, before, after, isRepeated, hasBadRow } of this.#origins.values()) {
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
      entries.add(
        this.#entries.words,
        index * WORDS,
        this.isKept && !isRepeated && !hasBadRow ? DONE : DOUBT,
        after.encode(),
      );
    }
    return { entries, dropped };
  }
}
