// One pass over source rows, from a scan or a change feed. `take` applies the steps to a batch, converts it, compares
// it with the ledger, puts its bad rows aside, and queues the rows that are new or changed.
import { indexesWhere, range } from '../../../core/collections/range.js';
import { takeRows, withoutRows } from '../../../core/columnar/batch.js';
import { type BadRow, type CheckedBatch, takeChecked } from '../../../core/contracts/bad-rows.js';
import type { Effort } from '../../../core/contracts/transform.js';
import { DONE, DOUBT, Entries } from '../../ledger/entries.js';
import type { Ledger } from '../../ledger/ledger.js';
import { keysOf, originEntries, rowEntries } from '../../ledger/row-entries.js';
import { Spool } from '../../ledger/spool.js';
import { convertRows, type OpenInput, type OpenTarget } from '../../prepare.js';
import { checkKeys, keyReader } from '../../row-key.js';
import { type Checkpoint, KEYLESS, type WriteStyle } from '../../state/record.js';
import type { Precomputed, WorkHints } from '../../steps/precomputed.js';
import { addRows, type RowSum } from '../job-state/row-sum.js';
import type { Shape } from '../job-state/shape.js';
import type { WriteQueue } from '../write/write-queue.js';
import { ChangeDetector, type Detected, type NeedsRepair } from './change-detector.js';
import type { LookUp } from './look-up.js';
import { Origins, type OriginSettings, predictChanged } from './origins.js';
import type { RejectedRows } from './rejected-rows.js';

export interface PassSettings {
  readonly input: OpenInput;
  readonly target: OpenTarget;
  readonly shape: Shape;
  readonly ledger: Ledger;
  readonly style: WriteStyle;
  /** The rows' hashes are needed, by a later run or by a check of the staged rows. */
  readonly hashes: boolean;
  readonly needsRepair?: NeedsRepair | undefined;
  /** Default: `full`. */
  readonly effort?: Effort;
  /** Unchanged rows go through the steps too. */
  readonly skipsNone?: boolean;
  readonly queue: Pick<WriteQueue, 'add' | 'note'>;
  /** Gets the source rows that gave bad rows. */
  readonly rejectedRows?: RejectedRows;
  readonly lookUp?: LookUp | undefined;
  /** Gets a batch that has bad rows, as the steps gave it, and how many rows came before it. */
  onBadRows(checked: CheckedBatch, position: number): Promise<void> | void;
  /** Gets the source rows' new entries, for the journal. */
  onOrigins(entries: Entries): void;
}

/** How a change feed learns what the pass finds in the ledger. */
export interface PassListener {
  onKnownRow(entries: Entries, index: number): void;
  onKnownOrigin(entries: Entries, index: number, outputs: Entries): void;
  /** Gets the target rows that changed source rows no longer give. */
  onDropped(rows: Entries): void;
}

/** Rejected rows that are tried again come with the positions that they had in the source. */
type SourceBatch = CheckedBatch & Precomputed & { readonly positions?: readonly number[] };

/** One batch that the steps gave, in the target's types, and what the ledger says of it. */
type Compared = CheckedBatch & Detected;

export class Pass {
  /** After `sweep`: the ledger's target rows and origins that the source no longer has. */
  readonly gone = { rows: new Spool(), origins: new Spool() };
  /** How many rows the steps gave, or would have given for the source rows that were skipped. */
  outputs: number;
  rejected: number;
  /** Each row so far could be traced to its source row. */
  isTraced: boolean;
  /** Some source rows skipped the steps. */
  hasSkipped: boolean;
  /** See `Detected` for these two. */
  hasKeylessRow: boolean;
  hasUnrecordedRow = false;
  /** In a staged run with no key, which has no ledger: the rows that were queued. */
  readonly sent: RowSum;
  readonly #detector: ChangeDetector;
  /** Undefined where source rows cannot be traced through the steps, so that none is skipped. */
  readonly #tracing: OriginSettings | undefined;

  constructor(
    private readonly settings: PassSettings,
    from?: Checkpoint,
    private readonly listener?: PassListener,
  ) {
    const { input, target, shape, ledger, style, hashes, needsRepair } = settings;
    const pending = style === 'staged' ? DONE : DOUBT;
    const onKnown = listener?.onKnownRow.bind(listener);
    const hasSketches = hashes && target.plan.tolerances !== undefined;
    this.#detector = new ChangeDetector({ ledger, pending, needsRepair, hasSketches, onKnown });
    if (shape.trace && hashes) {
      this.#tracing = {
        ledger,
        trace: shape.trace,
        isTraceTheKey: String(shape.trace.after) === String(target.key),
        seed: shape.seed,
        files: input.steps.files,
        maySkip: (outputs) => this.#maySkip(outputs),
        onKnown: listener?.onKnownOrigin.bind(listener),
      };
    }
    this.hasKeylessRow = from?.hasKeylessRow ?? false;
    this.rejected = from?.rejected?.count ?? 0;
    this.outputs = from?.outputs ?? 0;
    this.isTraced = from?.isTraced ?? true;
    this.hasSkipped = from !== undefined;
    this.sent = { rows: this.outputs - this.rejected, sum: BigInt(`0x${from?.sum ?? 0}`) };
  }

  /** Tells those who apply the steps ahead of the pass which rows it will need. Ask before the first batch. */
  get hints(): WorkHints {
    const tracing = this.#tracing;
    if (!tracing) {
      return {};
    }
    return tracing.ledger.counts.origins > 0
      ? { pick: (given) => predictChanged(tracing, given) }
      : { tracing: { columns: tracing.trace.before, seed: tracing.seed.toString(16) } };
  }

  async take(given: SourceBatch): Promise<void> {
    const { input, queue, effort = 'full' } = this.settings;
    const firstPosition = this.outputs;

    const origins = this.#tracing && new Origins(this.#tracing, given);
    const changed = origins?.changed ?? given;
    this.hasSkipped ||= changed.batch.numRows < given.batch.numRows;
    this.outputs += origins?.skippedOutputs ?? 0;
    if (origins && effort === 'full') {
      this.#putOrigins(await origins.upgradeEntries(input.steps));
    }
    if (changed.batch.numRows === 0) {
      return;
    }

    const stepped = await input.steps.apply(changed, effort);
    const parts: Compared[] = [];
    for (const part of stepped.parts.filter(({ batch }) => batch.numRows > 0)) {
      const compared = await this.#compare(part, origins);
      await this.#reject({ batch: part.batch, badRows: compared.badRows }, given.positions);
      this.outputs += part.batch.numRows;
      parts.push(compared);
    }

    if (origins) {
      const { entries, dropped } = origins.finish(stepped);
      this.isTraced &&= origins.isTraced;
      this.listener?.onDropped(dropped);
      this.#putOrigins(entries);
    }
    this.hasKeylessRow ||= this.#hasUnknownRow(parts, origins);
    this.hasUnrecordedRow ||= parts.some((part) => part.hasUnrecordedRow);
    if (parts.some(({ badRows }) => badRows.size > 0)) {
      this.#keepRejected(given, parts, origins, firstPosition);
    }

    for (const { batch, rows, picked } of parts.filter((part) => part.rows.length > 0)) {
      await queue.add(rows.length === batch.numRows ? batch : takeRows(batch, rows), picked);
    }
  }

  /** Call once every row of the source has been taken or marked as seen. */
  sweep(signal: AbortSignal): Promise<void> {
    return this.settings.ledger.walk((entries, index, isSeen) => {
      if (!isSeen) {
        this.addGone(entries, index);
      }
    }, signal);
  }

  addGone(entries: Entries, index: number): void {
    (entries.isOrigin(index) ? this.gone.origins : this.gone.rows).add(entries, index);
  }

  close(): void {
    this.gone.rows.close();
    this.gone.origins.close();
    this.settings.lookUp?.close();
  }

  readonly [Symbol.dispose] = (): void => this.close();

  async #compare(part: CheckedBatch, origins: Origins | undefined): Promise<Compared> {
    const { target, ledger, style, hashes, lookUp } = this.settings;
    const { plan, key, allowsNullKey } = target;
    const converted = await convertRows(part, plan);
    const { batch, badRows } = converted;
    if (key) {
      const isUsable = checkKeys(converted, key, allowsNullKey);
      const all = rowEntries(batch, key, hashes, plan.tolerances);
      const existing = await lookUp?.find(all, badRows, ledger);
      const detected = this.#detector.byKey(converted, { columns: key, isUsable }, all, existing);
      origins?.addOutputs(part.batch, all, badRows);
      return { batch, badRows, ...detected };
    }
    if (style === KEYLESS) {
      return { batch, badRows, ...this.#detector.byValues(converted) };
    }
    if (hashes) {
      addRows(this.sent, withoutRows(batch, badRows), plan.tolerances);
    }
    const rows = indexesWhere(batch.numRows, (row) => !badRows.has(row));
    return { batch, badRows, rows, picked: new Entries(), repeats: [] };
  }

  async #reject({ batch, badRows }: CheckedBatch, positions: SourceBatch['positions']): Promise<void> {
    if (badRows.size === 0) {
      return;
    }
    this.rejected += badRows.size;
    // A step may give several rows for one, and those get the position of the last.
    const placed = [...badRows].map(([row, bad]): [number, BadRow] => [
      row,
      positions ? { ...bad, earlyPosition: positions[row] ?? positions.at(-1) } : bad,
    ]);
    await this.settings.onBadRows({ batch, badRows: new Map(placed) }, this.outputs);
  }

  /**
   * Whether a bad row could be any row of the target. One that failed before a step had made its key does not count
   * if its source row is known, since that keeps its old target rows.
   */
  #hasUnknownRow(parts: readonly Compared[], origins: Origins | undefined): boolean {
    if (!parts.some((part) => part.hasKeylessRow)) {
      return false;
    }
    const { key } = this.settings.target;
    const isFaultInKey = ({ column, earlyKey }: BadRow): boolean =>
      earlyKey === undefined && !!key?.includes(column);
    return !origins?.isTraced || parts.some(({ badRows }) => [...badRows.values()].some(isFaultInKey));
  }

  /** Keeps the source rows that gave this batch's bad rows, so that a later run can try those alone. */
  #keepRejected(
    given: SourceBatch,
    parts: readonly Compared[],
    origins: Origins | undefined,
    firstPosition: number,
  ): void {
    const { input, target, shape, ledger, rejectedRows } = this.settings;
    if (!rejectedRows) {
      return;
    }
    const key = shape.feedKey;
    const repeats = parts.flatMap((part) => part.repeats);
    const isTraceable = input.steps.isEmpty || (origins?.isTraceKept === true && repeats.length === 0);
    if (!key || !isTraceable || input.steps.queries.last || target.mode === 'replace') {
      rejectedRows.isWhole = false;
      return;
    }
    // Without steps there is one part, whose rows are the source's.
    const [{ badRows }] = parts;
    const traces = origins && originEntries(given.batch, key);
    const hasKey = checkKeys({ batch: given.batch, badRows: new Map(given.badRows) }, key);
    const rows = indexesWhere(given.batch.numRows, (row) =>
      traces ? !hasKey(row) || ledger.find(traces, row).state !== DONE : badRows.has(row),
    );
    // A repeated key is stored as a fault of its row. Tried alone, the second row with a key would pass for the first.
    const repeated = repeats.map((row) => [row, badRows.get(row) as BadRow] as const);
    const faulty = takeChecked(
      { batch: given.batch, badRows: new Map([...given.badRows, ...repeated]) },
      rows,
    );
    const positions = rows.map((row) => given.positions?.[row] ?? firstPosition + row);
    rejectedRows.hasKeyless ||= repeats.length > 0 || this.hasKeylessRow || !this.isTraced;
    rejectedRows.addRows({ ...faulty, positions }, key);
  }

  #putOrigins(entries: Entries): void {
    if (entries.length > 0) {
      this.settings.ledger.putAll(entries, true);
      this.settings.onOrigins(entries);
    }
  }

  /** A repair takes every row through the steps. If some are costly, it takes only the rows that need repair. */
  #maySkip(outputs: Entries): boolean {
    const { input, target, ledger, needsRepair, skipsNone } = this.settings;
    if (!needsRepair || input.ledgerColumns.length === 0) {
      return !needsRepair && !skipsNone;
    }
    const readKey = keyReader(keysOf(ledger.findAll(outputs), target.keySchema), target.key ?? []);
    return range(outputs.length).every((row) => !needsRepair(readKey(row)));
  }
}
