// Lets unchanged source rows skip the steps. The ledger has an entry for each source row, its origin, with the row's
// hash and the entries of the target rows that it gave. A source row is skipped only if all of those are DONE.
import type { RecordBatch } from '../../../core/arrow.js';
import { getOrMake } from '../../../core/collections/maps.js';
import { indexesWhere } from '../../../core/collections/range.js';
import { type CheckedBatch, takeChecked } from '../../../core/contracts/bad-rows.js';
import { DONE, DOUBT, Entries, GONE, WORDS } from '../../ledger/entries.js';
import type { Found } from '../../ledger/layer.js';
import type { Ledger } from '../../ledger/ledger.js';
import { originEntries } from '../../ledger/row-entries.js';
import { checkKeys } from '../../row-key.js';
import { filesIn, type FileWatch, type NotedFile, originPayload } from '../../steps/file-watch.js';
import type { Trace } from '../../steps/lineage.js';
import { idOf, type OriginId, originIds } from '../../steps/origin-ids.js';
import { type Precomputed, selectRows } from '../../steps/precomputed.js';
import type { StepResult, TracedFile } from '../../steps/step-outputs.js';
import type { Steps } from '../../steps/steps.js';

const NONE = new Entries();

/** A source row on its way through the steps. */
interface Origin {
  readonly index: number;
  /** The target rows that it gave last time, and those that it gives now. */
  readonly before: Entries;
  readonly after: Entries;
  /** An earlier source row has the same values in the trace's columns. */
  readonly isRepeated: boolean;
  hasBadRow: boolean;
}

export interface OriginSettings {
  readonly ledger: Ledger;
  readonly trace: Trace;
  /** The trace's columns are the job's key, so a target row names its origin whatever the steps did. */
  readonly isTraceTheKey: boolean;
  readonly seed: bigint;
  /** Set when the steps read files. It must have checked the ledger. */
  readonly files?: FileWatch | undefined;
  /** Whether an unchanged source row that gave these target rows may skip the steps. */
  readonly maySkip: (outputs: Entries) => boolean;
  /** Called with each source row that the ledger has, and the target rows that it gave, before the steps get it. */
  readonly onKnown?: ((entries: Entries, index: number, outputs: Entries) => void) | undefined;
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

function groupByOrigin(files: readonly TracedFile[]): Map<OriginId, NotedFile[]> {
  const groups = new Map<OriginId, NotedFile[]>();
  for (const { origin, file } of files) {
    if (origin !== undefined) {
      getOrMake(groups, origin, () => []).push(file);
    }
  }
  return groups;
}

/** Whether a source row and its files are unchanged, and the target holds all that it gave. */
function canSkip(
  { ledger, files, maySkip }: OriginSettings,
  origins: Entries,
  index: number,
  found: Found,
  outputs: Entries,
): boolean {
  if (!found.matches(origins, index) || found.isSeen || files?.isStale(origins, index)) {
    return false;
  }
  for (let row = 0; row < outputs.length; row++) {
    const output = ledger.find(outputs, row);
    if (!output.matches(outputs, row) || output.isSeen) {
      return false;
    }
  }
  return maySkip(outputs);
}

/** Predicts which rows will need the steps, and leaves the ledger as it is. Only a repeated trace can prove it wrong. */
export function predictChanged(
  settings: OriginSettings,
  { batch, badRows }: CheckedBatch,
): { readonly rows: number[]; readonly origins: Entries } {
  const { ledger, trace, seed } = settings;
  const hasTrace = checkKeys({ batch, badRows: new Map(badRows) }, trace.before);
  const origins = originEntries(batch, trace.before, seed);
  const rows = indexesWhere(batch.numRows, (index) => {
    const found = hasTrace(index) && !badRows.has(index) && ledger.find(origins, index);
    return !found || !canSkip(settings, origins, index, found, outputsOf(found));
  });
  return { rows, origins };
}

/** Traces one batch of the source through the steps: call `addOutputs` with all that `changed` gives, then `finish`. */
export class Origins {
  /** The rows that need the steps. */
  readonly changed: CheckedBatch;
  /** How many target rows the skipped rows gave. */
  skippedOutputs = 0;
  /** False once the steps prove to have altered the trace's columns, so that no target row names its origin. */
  #isTraceKept = true;
  /** False when a source row has a null trace, or that of an earlier row. */
  #areDistinct = true;
  readonly #entries: Entries;
  readonly #origins = new Map<OriginId, Origin>();
  /** Skipped rows whose entries were written before format 3, and so name no files, with their target rows. */
  readonly #withoutFiles = new Map<number, Entries>();

  constructor(
    private readonly settings: OriginSettings,
    private readonly given: CheckedBatch & Precomputed,
  ) {
    const { trace, seed } = settings;
    const { batch, badRows } = given;
    const hasTrace = checkKeys({ batch, badRows: new Map(badRows) }, trace.before);
    this.#entries = given.origins ?? originEntries(batch, trace.before, seed);
    const rows = indexesWhere(batch.numRows, (index) => {
      this.#areDistinct &&= hasTrace(index);
      return !hasTrace(index) || this.#needsSteps(index);
    });
    this.changed = selectRows(given, rows);
  }

  get isTraceKept(): boolean {
    return this.#isTraceKept;
  }

  /** Whether each target row names exactly one source row. */
  get isTraced(): boolean {
    return this.#areDistinct && this.#isTraceKept;
  }

  /** New entries for the skipped rows that name no files. Their files are taken to be unchanged, so nothing is redone. */
  async upgradeEntries(steps: Steps): Promise<Entries> {
    const entries = new Entries();
    if (this.#withoutFiles.size > 0) {
      const { files } = await steps.apply(takeChecked(this.given, [...this.#withoutFiles.keys()]), 'recall');
      const byOrigin = groupByOrigin(files);
      for (const [index, outputs] of this.#withoutFiles) {
        const own = byOrigin.get(idOf(this.#entries, index)) ?? [];
        entries.add(this.#entries.words, index * WORDS, DONE, originPayload(outputs, own));
      }
    }
    return entries;
  }

  /** `batch` is as the steps gave it. `rows` and `badRows` are its entries and faults after conversion. */
  addOutputs(batch: RecordBatch, rows: Entries, badRows: CheckedBatch['badRows']): void {
    for (const [row, id] of originIds(batch, this.settings.trace.after).entries()) {
      const origin = id === undefined ? undefined : this.#origins.get(id);
      if (!origin) {
        // Only a source row that had no trace can explain a target row with no origin.
        this.#isTraceKept &&= !this.#areDistinct && (id === undefined || badRows.has(row));
      } else if (badRows.has(row)) {
        origin.hasBadRow = true;
      } else {
        origin.after.add(rows.words, row * WORDS, DONE);
      }
    }
  }

  /** Returns the source rows' new entries, and the target rows that they gave before and no longer give. */
  finish({ kept, files: read }: StepResult): { readonly entries: Entries; readonly dropped: Entries } {
    const { ledger, files, trace, isTraceTheKey } = this.settings;
    this.#isTraceKept &&= isTraceTheKey || trace.before.every((name) => kept.includes(name));
    const entries = new Entries();
    const dropped = new Entries();
    const byOrigin = groupByOrigin(read);
    for (const [id, { index, before, after, isRepeated, hasBadRow }] of this.#origins) {
      if (before.length > 0) {
        const given = new Set(Array.from({ length: after.length }, (_, row) => idOf(after, row)));
        // A source row with a bad row keeps its old target rows.
        for (const row of indexesWhere(before.length, (one) => !given.has(idOf(before, one)))) {
          (hasBadRow ? after : dropped).copy(before, row);
        }
      }
      if (hasBadRow) {
        markRowsSeen(ledger, before);
      }
      const isTraced = this.#isTraceKept && !isRepeated;
      const payload = originPayload(after, files && (byOrigin.get(id) ?? []));
      entries.add(this.#entries.words, index * WORDS, isTraced && !hasBadRow ? DONE : DOUBT, payload);
      if (isTraced) {
        byOrigin.delete(id);
      }
    }
    files?.addUntraced([...byOrigin.values()].flat());
    return { entries, dropped };
  }

  /** Marks the source row as seen and, if it can be skipped, its target rows too. */
  #needsSteps(index: number): boolean {
    const { ledger, files, onKnown } = this.settings;
    const found = ledger.find(this.#entries, index);
    const before = outputsOf(found);
    const notedFiles = files && found.exists ? filesIn(found.payload) : [];
    if (found.isSeen) {
      this.#areDistinct = false;
      // The entry of the first row with this trace is about to be overwritten.
      files?.addUntraced(notedFiles ?? []);
    }
    if (found.exists) {
      found.markSeen();
      onKnown?.(this.#entries, index, before);
    } else {
      ledger.put(this.#entries, index, GONE, true, GONE);
    }
    const hasBadRow = this.given.badRows.has(index);
    if (hasBadRow || !canSkip(this.settings, this.#entries, index, found, before)) {
      const origin = { index, before, after: Entries.withRoom(1), isRepeated: found.isSeen, hasBadRow };
      this.#origins.set(idOf(this.#entries, index), origin);
      return true;
    }
    markRowsSeen(ledger, before);
    this.skippedOutputs += before.length;
    if (!notedFiles) {
      this.#withoutFiles.set(index, before);
    }
    return false;
  }
}
