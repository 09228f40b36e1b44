// A pass over a change feed. Wherever the changes do not square with the ledger, the run scans instead.
import { type RecordBatch, Schema } from '../../core/arrow.js';
import type { CheckedBatch } from '../../core/bad-rows.js';
import { columnNamed, fieldsNamed, makeBatch, withoutRows } from '../../core/batch.js';
import type { Changes } from '../../core/changes.js';
import { typeName, typeOf } from '../../core/field.js';
import { nullColumn } from '../../core/gather.js';
import { indexes } from '../../core/indexes.js';
import { plainSchema } from '../../core/plain.js';
import type { Wants } from '../fleet/spread.js';
import { DONE, DOUBT, Entries, GONE } from '../ledger/entries.js';
import { Ledger } from '../ledger/ledger.js';
import { keyColumns, originEntries, rowEntries } from '../ledger/row-entries.js';
import { plainChecked, sliceChecked } from '../read.js';
import { markRowsSeen, rowsOfFound } from './origins.js';
import { Pass, type PassSettings, type Watcher } from './pass.js';

/** Keys are converted among placeholders for the other columns, which can be wide. */
const CONVERTED_KEYS = 1024;

/** Changed rows, or only keys. */
type Piece = CheckedBatch & { readonly kind: 'rows' | 'removed' | 'present' };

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
    const { pick: pickRows } = this.pass.wants;
    const pick: Wants<Piece>['pick'] = (piece) =>
      piece.kind !== 'rows' ? { rows: [] } : (pickRows?.(piece) ?? { rows: indexes(piece.batch.numRows) });
    for await (const piece of this.settings.prepared.steps.withWork(this.#pieces(), { pick })) {
      signal.throwIfAborted();
      this.hasChanges = true;
      if (piece.kind === 'rows') {
        await this.pass.take(piece);
      } else if (piece.kind === 'removed') {
        this.#release(this.#entriesOf(piece.batch));
      } else {
        this.#markPresent(this.#entriesOf(piece.batch));
      }
      if (!this.pass.isTraced || this.pass.sieve.hasKeylessRow) {
        throw new NeedsScan();
      }
      await (this.#released.isFull ? this.#released.flush() : undefined);
      await onTaken(piece.kind === 'rows' ? piece.batch.numRows : 0);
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

  async *#pieces(): AsyncGenerator<Piece> {
    const { source, steps } = this.settings.prepared;
    const schema = plainSchema(source.schema);
    const keySchema = new Schema(fieldsNamed(schema, this.#key));
    const keysIn = (batch: RecordBatch): CheckedBatch =>
      plainChecked(keyColumns(batch, this.#key), keySchema);
    for await (const change of this.changes.read()) {
      const [kind, checked]: [Piece['kind'], CheckedBatch] =
        'rows' in change
          ? ['rows', plainChecked(change.rows, schema)]
          : 'removed' in change
            ? ['removed', keysIn(change.removed)]
            : ['present', keysIn(change.present)];
      const step = kind === 'rows' ? steps.batchRows : CONVERTED_KEYS;
      for (let start = 0; start < checked.batch.numRows; start += step) {
        yield { kind, ...sliceChecked(checked, start, Math.min(start + step, checked.batch.numRows)) };
      }
    }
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
