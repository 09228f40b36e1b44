// A pass over a change feed. Wherever the changes do not square with the ledger, the run scans instead.
import { type RecordBatch, Schema } from '../../core/arrow.js';
import { columnNamed, makeBatch, withoutRows } from '../../core/batch.js';
import type { Changes } from '../../core/changes.js';
import { typeName, typeOf } from '../../core/field.js';
import { nullColumn } from '../../core/gather.js';
import { plainSchema } from '../../core/plain.js';
import { DONE, DOUBT, Entries, GONE } from '../ledger/entries.js';
import { Ledger } from '../ledger/ledger.js';
import { keyColumns, originEntries, rowEntries } from '../ledger/row-entries.js';
import { plainChecked, sliceChecked } from '../read.js';
import { markRowsSeen, rowsOfFound } from './origins.js';
import { Pass, type PassSettings, type Watcher } from './pass.js';

/** Keys are converted among placeholders for the other columns, which can be wide. */
const CONVERTED_KEYS = 1024;

/** The changes cannot be applied as they are. */
export class NeedsScan extends Error {}

/** The columns by which a feed must name rows. Undefined when rows cannot be traced through the steps. */
export function feedKey({
  prepared,
  shape,
}: Pick<PassSettings, 'prepared' | 'shape'>): readonly string[] | undefined {
  return prepared.steps.isEmpty ? prepared.key : shape.trace?.before;
}

export class Feed implements Watcher {
  readonly pass: Pass;
  /** Whether the feed named any row. */
  hasChanges = false;
  /** The ids that may have left, and that a changed row may therefore have. */
  readonly #released = new Ledger();
  readonly #key: readonly string[];

  constructor(
    private readonly settings: PassSettings,
    private readonly changes: Changes,
  ) {
    this.pass = new Pass(settings, undefined, this);
    this.#key = feedKey(settings) ?? [];
  }

  /** `onTaken` follows each batch, with the number of rows read. Afterwards `pass.gone` is whole. */
  async run(signal: AbortSignal, onTaken: (rows: number) => Promise<void>): Promise<void> {
    const { source, steps } = this.settings.prepared;
    const schema = plainSchema(source.schema);
    const keySchema = new Schema(
      this.#key.flatMap((name) => schema.fields.filter((field) => field.name === name)),
    );
    for await (const change of this.changes.read()) {
      const keys =
        'rows' in change
          ? undefined
          : keyColumns('removed' in change ? change.removed : change.present, this.#key);
      const checked =
        'rows' in change ? plainChecked(change.rows, schema) : plainChecked(keys as RecordBatch, keySchema);
      const step = keys ? CONVERTED_KEYS : steps.batchRows;
      for (let start = 0; start < checked.batch.numRows; start += step) {
        signal.throwIfAborted();
        const piece = sliceChecked(checked, start, Math.min(start + step, checked.batch.numRows));
        this.hasChanges = true;
        if (!keys) {
          await this.pass.take(piece);
        } else if ('removed' in change) {
          this.#release(this.#entriesOf(piece.batch));
        } else {
          this.#markPresent(this.#entriesOf(piece.batch));
        }
        if (!this.pass.isTraced || this.pass.sieve.hasKeylessRow) {
          throw new NeedsScan();
        }
        await (this.#released.isFull ? this.#released.flush() : undefined);
        await onTaken(keys ? 0 : piece.batch.numRows);
      }
    }
    await (this.changes.listsAllKeys ? this.pass.sweep(signal) : this.#sweepReleased(signal));
  }

  onKnownRow(entries: Entries, index: number): void {
    const isUnique = this.changes.hasUniqueKeys && this.settings.prepared.steps.isEmpty;
    if (!isUnique && this.#released.find(entries, index) === GONE) {
      throw new NeedsScan();
    }
  }

  onKnownOrigin(entries: Entries, index: number, rows: Entries): void {
    if (!this.changes.hasUniqueKeys && this.#released.find(entries, index) === GONE) {
      throw new NeedsScan();
    }
    this.#released.putAll(rows, false);
  }

  /** Their origins no longer name them, so only the doubt tells a run after a kill that they are still to be deleted. */
  onDropped(rows: Entries): void {
    const { ledger, outbox, prepared } = this.settings;
    const doubted = new Entries();
    for (let index = 0; index < rows.length && prepared.mode === 'sync'; index++) {
      if (ledger.find(rows, index) === DONE && !ledger.isSeen) {
        doubted.copy(ledger.found.entries, ledger.found.index);
      }
    }
    outbox.note(doubted, DOUBT);
  }

  close(): void {
    this.#released.close();
    this.pass.gone.close();
  }

  #entriesOf(keys: RecordBatch): Entries {
    const { prepared, shape } = this.settings;
    const { source, steps, plan } = prepared;
    const key = this.#key;
    if (!steps.isEmpty) {
      return originEntries(keys, key);
    }
    const isStoredAsItIs =
      String(keys.schema.fields.map(typeName)) === String(shape.keySchema.fields.map(typeName)) &&
      plan.columns.every(({ column, conversion }) => !key.includes(column) || conversion === undefined);
    const schema = plainSchema(source.schema);
    const columns = (): RecordBatch['data']['children'] =>
      schema.fields.map((field) =>
        key.includes(field.name) ? columnNamed(keys, field.name) : nullColumn(typeOf(field), keys.numRows),
      );
    const { batch, badRows } = isStoredAsItIs
      ? { batch: keys, badRows: new Map<number, { column: string }>() }
      : plan.convert(makeBatch(schema, keys.numRows, columns()));
    const stored = keyColumns(batch, key);
    if (keys.data.children.some(({ nullCount }) => nullCount > 0)) {
      throw new NeedsScan();
    }
    return rowEntries(
      withoutRows(stored, new Map([...badRows].filter(([, { column }]) => key.includes(column)))),
      key,
      false,
    );
  }

  #release(entries: Entries): void {
    const { ledger } = this.settings;
    this.#released.putAll(entries, false);
    for (let index = 0; index < entries.length; index++) {
      if (entries.isOrigin(index) && ledger.find(entries, index) !== GONE) {
        this.#released.putAll(rowsOfFound(ledger), false);
      }
    }
  }

  #markPresent(entries: Entries): void {
    const { ledger } = this.settings;
    for (let index = 0; index < entries.length; index++) {
      if (ledger.find(entries, index) !== GONE) {
        ledger.markSeen();
        if (entries.isOrigin(index)) {
          markRowsSeen(ledger, rowsOfFound(ledger));
        }
      } else if (!ledger.isSeen) {
        throw new NeedsScan();
      }
    }
  }

  #sweepReleased(signal: AbortSignal): Promise<void> {
    const { ledger } = this.settings;
    return this.#released.walk((entries, index) => {
      if (ledger.find(entries, index) !== GONE && !ledger.isSeen) {
        this.pass.gone.add(ledger.found.entries, ledger.found.index);
      }
    }, signal);
  }
}
