// One pass over source rows, from a scan or from a change feed: what is to be written goes out, and the rest is noted.
import { range, indexesWhere } from '../../core/collections/range.js';
import { takeRows, withoutRows } from '../../core/columnar/batch.js';
import { type BadRow, type CheckedBatch, takeChecked } from '../../core/contracts/bad-rows.js';
import type { Effort } from '../../core/contracts/step.js';
import { DONE, DOUBT, Entries } from '../ledger/entries.js';
import type { Ledger } from '../ledger/ledger.js';
import { keysOf, originEntries, rowEntries } from '../ledger/row-entries.js';
import { Spool } from '../ledger/spool.js';
import { convertRows, type Prepared } from '../prepare.js';
import { checkKeys, keyReader } from '../row-key.js';
import type { Checkpoint, Style } from '../state/record.js';
import type { Precomputed, WorkHints } from '../steps/precomputed.js';
import { addRows, type RowSum } from './audit.js';
import { type NeedsRepair, ChangeDetector, type Sifted, type Stored } from './change-detector.js';
import { foreseeChanged, Origins, type OriginSettings } from './origins.js';
import type { RejectedRows } from './rejected-rows.js';
import type { Shape } from './shape.js';
import type { WriteQueue } from './write-queue.js';

export interface PassSettings {
  readonly prepared: Prepared;
  readonly shape: Shape;
  readonly ledger: Ledger;
  readonly style: Style;
  /** A later run, or a check of the staged rows, compares them by their hashes. */
  readonly hashes: boolean;
  readonly mends?: NeedsRepair | undefined;
  /** Default: `full`. */
  readonly effort?: Effort;
  /** Unchanged rows go through the steps too. */
  readonly skipsNone?: boolean;
  readonly outbox: Pick<WriteQueue, 'add' | 'note'>;
  /** Gets the source rows that bad rows came of. */
  readonly rejectedRows?: RejectedRows;
  /** Asks the target about these of a batch's rows, before they are written. See `Sieve.byKey` for the answer. */
  readonly lookUp?:
    ((all: Entries, rows: number[], ledger: Ledger) => Promise<Map<number, Stored> | undefined>) | undefined;
  /** Gets a batch that has bad rows, as the steps gave it, and how many rows came before it. */
  onBadRows(checked: CheckedBatch, position: number): Promise<void> | void;
  /** Adds the entries to the journal, if the run has one. */
  onOrigins(entries: Entries): void;
}

/** What a change feed must learn of the rows that it gives. */
export interface Watcher {
  onKnownRow(entries: Entries, index: number): void;
  onKnownOrigin(entries: Entries, index: number, rows: Entries): void;
  /** The job's rows that changed source rows no longer give. */
  onDropped(rows: Entries): void;
}

/** Rows that are tried again come with the positions that they had in the source. */
type Given = CheckedBatch & Precomputed & { readonly positions?: readonly number[] };

/** The columns by which a feed must name rows. Undefined when rows cannot be traced through the steps. */
export function feedKey({
  prepared,
  shape,
}: Pick<PassSettings, 'prepared' | 'shape'>): readonly string[] | undefined {
  return prepared.steps.isEmpty ? prepared.key : shape.trace?.before;
}

/** What the source no longer has. */
class Gone {
  readonly rows = new Spool();
  readonly origins = new Spool();

  add(entries: Entries, index: number): void {
    (entries.isOrigin(index) ? this.origins : this.rows).add(entries, index);
  }

  close(): void {
    this.rows.close();
    this.origins.close();
  }
}

/** A step may give several rows for one, and those get the position of the last. */
function placed(badRows: CheckedBatch['badRows'], positions: readonly number[]): CheckedBatch['badRows'] {
  const withPosition = ([row, bad]: [number, BadRow]): [number, BadRow] => [
    row,
    { ...bad, earlyPosition: positions[row] ?? positions.at(-1) },
  ];
  return new Map([...badRows].map(withPosition));
}

export class Pass {
  readonly sieve: ChangeDetector;
  readonly gone = new Gone();
  /** The rows that the steps gave, or would have. */
  outputs: number;
  rejected: number;
  /** Each row so far could be traced through the steps. */
  isTraced: boolean;
  /** Some rows went without the steps. */
  hasSkipped: boolean;
  /** Of the rows sent, in a staged run with no key. */
  readonly sent: RowSum;

  constructor(
    readonly settings: PassSettings,
    from?: Checkpoint,
    private readonly watcher?: Watcher,
  ) {
    const { ledger, style, mends } = settings;
    const pending = style === 'staged' ? DONE : DOUBT;
    const onKnown =
      watcher && ((entries: Entries, index: number): void => watcher.onKnownRow(entries, index));
    this.sieve = new ChangeDetector({ ledger, pending, mends, onKnown });
    this.sieve.hasKeylessRow = from?.hasKeylessRow ?? false;
    this.rejected = from?.rejected?.count ?? 0;
    this.outputs = from?.outputs ?? 0;
    this.isTraced = from?.isTraced ?? true;
    this.hasSkipped = from !== undefined;
    this.sent = { rows: this.outputs - this.rejected, sum: BigInt(`0x${from?.sum ?? 0}`) };
  }

  /** For workers, which are ahead of the pass. Ask before its first batch. */
  get wants(): WorkHints {
    const settings = this.#originSettings();
    if (!settings) {
      return {};
    }
    const { ledger, trace, seed } = settings;
    return ledger.counts.origins > 0
      ? { pick: (given) => foreseeChanged(settings, given) }
      : { tracing: { columns: trace.before, seed: seed.toString(16) } };
  }

  async take(given: Given): Promise<void> {
    const { prepared, shape, outbox, effort = 'full' } = this.settings;
    const { steps, plan, key } = prepared;
    const [{ trace }, originSettings] = [shape, this.#originSettings()];
    const origins = originSettings && new Origins(originSettings, given);
    const hadKeylessRow = this.sieve.hasKeylessRow;
    const [start, rejectedBefore] = [this.outputs, this.rejected];
    const positionOf = (row: number): number => given.positions?.[row] ?? start + row;
    this.hasSkipped ||= origins !== undefined && origins.rows.length < given.batch.numRows;
    const changed = origins?.changed ?? given;
    this.outputs += origins?.skipped ?? 0;
    if (origins && effort === 'full') {
      this.#noteOrigins(await origins.adopt(steps));
    }
    if (changed.batch.numRows === 0) {
      return;
    }
    const { parts, kept, files } = await steps.apply(changed, effort);
    const picks: [CheckedBatch, Sifted][] = [];
    for (const part of parts.filter(({ batch }) => batch.numRows > 0)) {
      const converted = await convertRows(part, plan);
      const sifted = await this.#sift(converted);
      if (converted.badRows.size > 0) {
        this.rejected += converted.badRows.size;
        const badRows = given.positions ? placed(converted.badRows, given.positions) : converted.badRows;
        await this.settings.onBadRows({ batch: part.batch, badRows }, this.outputs);
      }
      origins?.add(part.batch, sifted.all as Entries, converted.badRows);
      this.outputs += part.batch.numRows;
      picks.push([converted, sifted]);
    }
    if (origins) {
      // Where the key is the trace, a row names its origin by its value. Otherwise the steps must vouch for it.
      origins.isKept &&=
        String(trace?.after) === String(key) || trace?.before.every((name) => kept.includes(name)) === true;
      // A row that left the steps before its key was made is known by its origin, whose rows keep their old copies.
      const leftEarly = ([{ badRows }]: [CheckedBatch, Sifted]): boolean =>
        [...badRows.values()].every(
          ({ column, earlyKey }) => earlyKey !== undefined || !key?.includes(column),
        );
      if (origins.isTraced && picks.every(leftEarly)) {
        this.sieve.hasKeylessRow = hadKeylessRow;
      }
      const { entries, dropped } = origins.finish(files);
      this.isTraced &&= origins.isTraced;
      this.watcher?.onDropped(dropped);
      this.#noteOrigins(entries);
    }
    if (this.rejected > rejectedBefore) {
      this.#keepRejected(given, picks, origins, positionOf);
    }
    for (const [{ batch }, { rows, picked }] of picks.filter(([, sifted]) => sifted.rows.length > 0)) {
      await outbox.add(rows.length === batch.numRows ? batch : takeRows(batch, rows), picked);
    }
  }

  /** Call once every row of the source has been taken or marked as seen. */
  sweep(signal: AbortSignal): Promise<void> {
    return this.settings.ledger.walk((entries, index, isSeen) => {
      if (!isSeen) {
        this.gone.add(entries, index);
      }
    }, signal);
  }

  #noteOrigins(entries: Entries): void {
    if (entries.length > 0) {
      this.settings.ledger.putAll(entries, true);
      this.settings.onOrigins(entries);
    }
  }

  #originSettings(): OriginSettings | undefined {
    const { prepared, shape, ledger, hashes } = this.settings;
    const { trace, seed } = shape;
    const onKnown = this.watcher?.onKnownOrigin.bind(this.watcher);
    return trace && hashes
      ? { ledger, trace, seed, files: prepared.steps.files, skips: (rows) => this.#maySkip(rows), onKnown }
      : undefined;
  }

  /** A repair may want any row, but computes costly ones again only where it found them unequal. */
  #maySkip(rows: Entries): boolean {
    const { prepared, shape, ledger, mends, skipsNone } = this.settings;
    if (!mends || prepared.ledgerColumns.length === 0) {
      return !mends && !skipsNone;
    }
    const held = ledger.findAll(rows);
    const readKey = keyReader(keysOf(held, shape.keySchema), prepared.key ?? []);
    return range(held.length).every((row) => !mends(readKey(row)));
  }

  /** Keeps the source rows that this batch's bad rows came of, where a later run can try those alone. */
  #keepRejected(
    given: CheckedBatch,
    picks: readonly [CheckedBatch, Sifted][],
    origins: Origins | undefined,
    positionOf: (row: number) => number,
  ): void {
    const { prepared, ledger, rejectedRows } = this.settings;
    const key = feedKey(this.settings);
    const repeats = picks.flatMap(([, sifted]) => sifted.repeats ?? []);
    const isTraceable = prepared.steps.isEmpty || (origins?.isKept === true && repeats.length === 0);
    if (!rejectedRows) {
      return;
    }
    if (!key || !isTraceable || prepared.steps.queries.last || prepared.mode === 'replace') {
      rejectedRows.isWhole = false;
      return;
    }
    const [[converted]] = picks;
    const traces = origins && originEntries(given.batch, key);
    const hasKey = checkKeys({ batch: given.batch, badRows: new Map(given.badRows) }, key);
    const rows = indexesWhere(given.batch.numRows, (row) =>
      traces ? !hasKey(row) || ledger.find(traces, row).state !== DONE : converted.badRows.has(row),
    );
    // Alone, the second row with a key would pass for the first.
    const repeated = repeats.map((row) => [row, converted.badRows.get(row) as BadRow] as const);
    const known = { batch: given.batch, badRows: new Map([...given.badRows, ...repeated]) };
    rejectedRows.hasKeyless ||= repeats.length > 0 || this.sieve.hasKeylessRow || !this.isTraced;
    rejectedRows.addRows({ ...takeChecked(known, rows), positions: rows.map(positionOf) }, key);
  }

  async #sift(converted: CheckedBatch): Promise<Sifted> {
    const { prepared, ledger, style, hashes, lookUp } = this.settings;
    const { key, allowsNullKey } = prepared;
    if (key) {
      const isUsable = checkKeys(converted, key, allowsNullKey);
      const all = rowEntries(converted.batch, key, hashes);
      const isNews = (row: number): boolean =>
        !converted.badRows.has(row) && !ledger.find(all, row).matches(all, row);
      const stored = lookUp && (await lookUp(all, indexesWhere(all.length, isNews), ledger));
      return this.sieve.byKey(converted, { columns: key, isUsable }, all, stored);
    }
    if (style === 'bag') {
      return this.sieve.byValues(converted);
    }
    const { batch, badRows } = converted;
    if (hashes) {
      addRows(this.sent, withoutRows(batch, badRows));
    }
    return {
      rows: indexesWhere(batch.numRows, (row) => !badRows.has(row)),
      picked: new Entries(),
    };
  }
}
