// A pass over a change feed. Wherever the changes do not square with the ledger, the run scans instead.
import { type RecordBatch, Schema } from '../../core/arrow.js';
import { range } from '../../core/collections/range.js';
import { columnNamed, fieldsNamed, makeBatch, takeRows, withoutRows } from '../../core/columnar/batch.js';
import { typeName, typeOf } from '../../core/columnar/field.js';
import { nullColumn } from '../../core/columnar/gather.js';
import { plainSchema } from '../../core/columnar/plain.js';
import type { CheckedBatch } from '../../core/contracts/bad-rows.js';
import type { Changes } from '../../core/contracts/changes.js';
import { DONE, DOUBT, Entries } from '../ledger/entries.js';
import { Ledger } from '../ledger/ledger.js';
import { keyColumns, originEntries, rowEntries } from '../ledger/row-entries.js';
import { plainChecked, sliceChecked } from '../read.js';
import type { WorkHints } from '../steps/precomputed.js';
import { markRowsSeen, outputsOf } from './origins.js';
import { feedKey, Pass, type PassSettings, type Watcher } from './pass.js';
import { type RejectedRows, sourceIds } from './rejected-rows.js';

/** Keys are converted among placeholders for the other columns, which can be wide. */
const CONVERTED_KEYS = 1024;

/** Changed rows, rejected ones that come again, or only keys. */
type Piece = CheckedBatch & { readonly kind: 'rows' | 'retried' | 'removed' | 'present' };

/** The changes cannot be applied as they are. */
export class NeedsScan extends Error {}

/** The rows that were rejected before the changes. With `retries`, those that the changes leave alone come again. */
export interface Earlier {
  readonly rows: RejectedRows;
  readonly retries: boolean;
}

export class Feed implements Watcher {
  readonly pass: Pass;
  /** Whether the feed named any row. */
  hasChanges = false;
  /** The ids that may have left, and that a changed row may therefore have. */
  readonly #released = new Ledger();
  readonly #key: readonly string[];
  /** The ids of earlier rejected rows that the feed lists as present. */
  readonly #stillRejected = new Set<string>();

  constructor(
    private readonly settings: PassSettings,
    private readonly changes: Changes,
    private readonly earlier?: Earlier,
  ) {
    this.pass = new Pass(settings, undefined, this);
    this.#key = feedKey(settings) ?? [];
  }

  /** `onTaken` follows each batch, with the number of rows read. Afterwards `pass.gone` is whole. */
  async run(signal: AbortSignal, onTaken: (rows: number) => Promise<void>): Promise<void> {
    const { changes, earlier } = this;
    await this.#take(this.#pieces(), signal, onTaken);
    if (changes.listsAllKeys) {
      earlier?.rows.forget(earlier.rows.ids.filter((id) => !this.#stillRejected.has(id)));
    }
    if (earlier?.retries) {
      await this.#take(this.#retried(earlier.rows), signal, onTaken);
    }
    await (changes.listsAllKeys ? this.pass.sweep(signal) : this.#sweepReleased(signal));
  }

  onKnownRow(entries: Entries, index: number): void {
    const isUnique = this.changes.hasUniqueKeys && this.settings.prepared.steps.isEmpty;
    if (!isUnique && !this.#released.find(entries, index).exists) {
      throw new NeedsScan();
    }
  }

  onKnownOrigin(entries: Entries, index: number, rows: Entries): void {
    if (!this.changes.hasUniqueKeys && !this.#released.find(entries, index).exists) {
      throw new NeedsScan();
    }
    this.#released.putAll(rows, false);
  }

  /** Their origins no longer name them, so only the doubt tells a run after a kill that they are still to be deleted. */
  onDropped(rows: Entries): void {
    const { ledger, outbox, prepared } = this.settings;
    const doubted = new Entries();
    for (let index = 0; index < rows.length && prepared.mode === 'sync'; index++) {
      const found = ledger.find(rows, index);
      if (found.state === DONE && !found.isSeen) {
        doubted.copy(found.entries, found.index);
      }
    }
    outbox.note(doubted, DOUBT);
  }

  close(): void {
    this.#released.close();
    this.pass.gone.close();
  }

  async #take(
    pieces: AsyncIterable<Piece>,
    signal: AbortSignal,
    onTaken: (rows: number) => Promise<void>,
  ): Promise<void> {
    const { pick: pickRows } = this.pass.wants;
    const hasRows = ({ kind }: Piece): boolean => kind === 'rows' || kind === 'retried';
    const pick: WorkHints<Piece>['pick'] = (piece) =>
      hasRows(piece) ? (pickRows?.(piece) ?? { rows: range(piece.batch.numRows) }) : { rows: [] };
    for await (const piece of this.settings.prepared.steps.withPrecomputed(pieces, { pick })) {
      signal.throwIfAborted();
      this.hasChanges = true;
      if (piece.kind === 'present') {
        this.#markPresent(piece.batch);
      } else if (piece.kind === 'retried') {
        this.#release(this.#entriesOf(keyColumns(piece.batch, this.#key)));
      } else {
        this.earlier?.rows.forget(this.#rejectedIds(piece.batch));
      }
      if (hasRows(piece)) {
        await this.pass.take(piece);
      } else if (piece.kind === 'removed') {
        this.#release(this.#entriesOf(piece.batch));
      }
      if (!this.pass.isTraced || this.pass.sieve.hasKeylessRow) {
        throw new NeedsScan();
      }
      await this.#released.flushIfFull();
      await onTaken(hasRows(piece) ? piece.batch.numRows : 0);
    }
  }

  /** Empty when no earlier row was rejected. */
  #rejectedIds(batch: RecordBatch): string[] {
    return this.earlier?.rows.hasRows ? sourceIds(batch, this.#key) : [];
  }

  // eslint-disable-next-line @typescript-eslint/require-await -- workers take an async iterable
  async *#retried(rejected: RejectedRows): AsyncGenerator<Piece> {
    for (const rows of rejected.rows(plainSchema(this.settings.prepared.source.schema))) {
      yield { kind: 'retried', ...rows };
    }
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
      if (entries.isOrigin(index)) {
        this.#released.putAll(outputsOf(ledger.find(entries, index)), false);
      }
    }
  }

  #markPresent(keys: RecordBatch): void {
    const ids = this.#rejectedIds(keys);
    const rejected = new Map(ids.flatMap((id, row) => (this.earlier?.rows.has(id) ? [[row, id]] : [])));
    rejected.forEach((id) => this.#stillRejected.add(id));
    // A row that is tried again is marked then.
    if (rejected.size > 0 && !this.earlier?.retries) {
      this.#markKnown(this.#entriesOf(takeRows(keys, [...rejected.keys()])), true);
    }
    this.#markKnown(this.#entriesOf(withoutRows(keys, rejected)), false);
  }

  #markKnown(entries: Entries, mayBeNew: boolean): void {
    const { ledger } = this.settings;
    for (let index = 0; index < entries.length; index++) {
      const found = ledger.find(entries, index);
      if (!found.exists && !found.isSeen && !mayBeNew) {
        throw new NeedsScan();
      }
      found.markSeen();
      if (entries.isOrigin(index)) {
        markRowsSeen(ledger, outputsOf(found));
      }
    }
  }

  #sweepReleased(signal: AbortSignal): Promise<void> {
    const { ledger } = this.settings;
    return this.#released.walk((entries, index) => {
      const found = ledger.find(entries, index);
      if (found.exists && !found.isSeen) {
        this.pass.gone.add(found.entries, found.index);
      }
    }, signal);
  }
}
