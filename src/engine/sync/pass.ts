// One pass over source rows, from a scan or from a change feed: what is to be written goes out, and the rest is noted.
import type { CheckedBatch } from '../../core/bad-rows.js';
import { takeRows, withoutRows } from '../../core/batch.js';
import { indexes, indexesWhere } from '../../core/indexes.js';
import type { Effort } from '../../core/step.js';
import { passageAhead, type Wants, type Worked } from '../fleet/spread.js';
import { DONE, DOUBT, Entries } from '../ledger/entries.js';
import type { Ledger } from '../ledger/ledger.js';
import { keysOf } from '../ledger/row-entries.js';
import { Spool } from '../ledger/spool.js';
import { convertRows, type Prepared } from '../prepare.js';
import { keyReader } from '../row-key.js';
import type { Checkpoint, Style } from '../state/record.js';
import { addRows, type RowSum } from './audit.js';
import { foreseeChanged, Origins, type OriginSettings } from './origins.js';
import type { Outbox } from './outbox.js';
import type { Shape } from './shape.js';
import { type Mends, Sieve, type Sifted } from './sieve.js';

export interface PassSettings {
  readonly prepared: Prepared;
  readonly shape: Shape;
  readonly ledger: Ledger;
  readonly style: Style;
  /** A later run, or a check of the staged rows, compares them by their hashes. */
  readonly hashes: boolean;
  readonly mends?: Mends | undefined;
  /** Default: `full`. */
  readonly effort?: Effort;
  /** Unchanged rows go through the steps too. */
  readonly skipsNone?: boolean;
  readonly outbox: Pick<Outbox, 'add' | 'note'>;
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

export class Pass {
  readonly sieve: Sieve;
  readonly gone = new Gone();
  /** The rows that the steps gave, or would have. */
  outputs: number;
  rejected = 0;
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
    const { ledger, style, hashes, mends } = settings;
    const pending = style === 'staged' ? DONE : DOUBT;
    const onKnown =
      watcher && ((entries: Entries, index: number): void => watcher.onKnownRow(entries, index));
    this.sieve = new Sieve({ ledger, pending, hashes, mends, onKnown });
    this.outputs = from?.outputs ?? 0;
    this.isTraced = from?.isTraced ?? true;
    this.hasSkipped = from !== undefined;
    this.sent = { rows: this.outputs, sum: BigInt(`0x${from?.sum ?? 0}`) };
  }

  /** For workers, which are ahead of the pass. Ask before its first batch. */
  get wants(): Wants {
    const settings = this.#originSettings();
    if (!settings) {
      return {};
    }
    const { ledger, trace, seed } = settings;
    return ledger.counts.origins > 0
      ? { pick: (given) => foreseeChanged(settings, given) }
      : { tracing: { columns: trace.before, seed: seed.toString(16) } };
  }

  async take(given: CheckedBatch & Worked): Promise<void> {
    const { prepared, shape, ledger, outbox, effort = 'full' } = this.settings;
    const { steps, plan, key } = prepared;
    const [{ trace }, originSettings] = [shape, this.#originSettings()];
    const origins = originSettings && new Origins(originSettings, given);
    const hadKeylessRow = this.sieve.hasKeylessRow;
    this.hasSkipped ||= origins !== undefined && origins.changed !== given;
    const changed = origins?.changed ?? given;
    this.outputs += origins?.skipped ?? 0;
    if (changed.batch.numRows === 0) {
      return;
    }
    const { parts, kept } = await steps.apply(changed, effort, passageAhead(given, origins?.rows));
    const picks: [CheckedBatch, Sifted][] = [];
    for (const part of parts.filter(({ batch }) => batch.numRows > 0)) {
      const converted = await convertRows(part, plan);
      const sifted = this.#sift(converted);
      if (converted.badRows.size > 0) {
        this.rejected += converted.badRows.size;
        await this.settings.onBadRows({ batch: part.batch, badRows: converted.badRows }, this.outputs);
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
      const { entries, dropped } = origins.finish();
      this.isTraced &&= origins.isTraced;
      this.watcher?.onDropped(dropped);
      ledger.putAll(entries, true);
      this.settings.onOrigins(entries);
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

  #originSettings(): OriginSettings | undefined {
    const { shape, ledger, hashes } = this.settings;
    const { trace, seed } = shape;
    const onKnown = this.watcher?.onKnownOrigin.bind(this.watcher);
    return trace && hashes
      ? { ledger, trace, seed, skips: (rows) => this.#maySkip(rows), onKnown }
      : undefined;
  }

  /** A repair may want any row, but computes costly ones again only where it found them unequal. */
  #maySkip(rows: Entries): boolean {
    const { prepared, shape, ledger, mends, skipsNone } = this.settings;
    if (!mends || prepared.ledgerColumns.length === 0) {
      return !mends && !skipsNone;
    }
    const held = new Entries();
    for (let index = 0; index < rows.length; index++) {
      ledger.find(rows, index);
      held.copy(ledger.found.entries, ledger.found.index);
    }
    const readKey = keyReader(keysOf(held, shape.keySchema), prepared.key ?? []);
    return indexes(held.length).every((row) => !mends(readKey(row)));
  }

  #sift(converted: CheckedBatch): Sifted {
    const { prepared, style, hashes } = this.settings;
    if (prepared.key) {
      return this.sieve.byKey(converted, prepared.key, prepared.allowsNullKey);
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
