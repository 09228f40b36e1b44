// A pass over a change feed. Wherever the changes do not agree with the ledger, the run scans instead.
import { type RecordBatch, Schema } from '../../../core/arrow.js';
import { range } from '../../../core/collections/range.js';
import { columnNamed, fieldsNamed, makeBatch, takeRows, withoutRows } from '../../../core/columnar/batch.js';
import { hasNulls } from '../../../core/columnar/column.js';
import { typeName, typeOf } from '../../../core/columnar/field.js';
import { nullColumn } from '../../../core/columnar/gather.js';
import { plainSchema } from '../../../core/columnar/plain.js';
import { asChecked, type CheckedBatch } from '../../../core/contracts/bad-rows.js';
import type { Changes } from '../../../core/contracts/changes.js';
import { DONE, DOUBT, Entries } from '../../ledger/entries.js';
import { Ledger } from '../../ledger/ledger.js';
import { keyColumns, originEntries, rowEntries } from '../../ledger/row-entries.js';
import { plainChecked, sliceChecked } from '../../read.js';
import type { JobRecord } from '../../state/record.js';
import type { WorkHints } from '../../steps/precomputed.js';
import { markRowsSeen, outputsOf } from './origins.js';
import { Pass, type PassListener, type PassSettings } from './pass.js';
import { type RejectedRows, sourceIds } from './rejected-rows.js';

/** Keys are converted in batches of this size, since each needs placeholders for the other columns, which can be wide. */
const CONVERTED_KEYS = 1024;

/** A batch of changed rows, of rejected rows that are tried again, or of the keys that were removed or are present. */
type Piece = CheckedBatch & { readonly kind: 'rows' | 'retried' | 'removed' | 'present' };

/** A change feed or a checkpoint cannot be trusted, and the next attempt must scan the source from its start. */
export class NeedsScan extends Error {}

/** The rows that were rejected before the changes. With `retries`, those that the changes leave alone come again. */
export interface EarlierRejects {
  readonly rows: RejectedRows;
  readonly retries: boolean;
}

export class Feed implements PassListener {
  readonly pass: Pass;
  /** Whether the feed named any row. */
  hasChanges = false;
  /** The rows whose old versions the feed has named. Those that do not come again have left the source. */
  readonly #named = new Ledger();
  readonly #key: readonly string[];
  /** The ids of earlier rejected rows that the feed lists as present. */
  readonly #stillRejected = new Set<string>();

  constructor(
    private readonly settings: PassSettings,
    private readonly changes: Changes,
    private readonly earlier?: EarlierRejects,
  ) {
    this.pass = new Pass(settings, undefined, this);
    this.#key = settings.shape.feedKey ?? [];
  }

  /** Calls `onTaken` after each batch, with the number of rows read. Afterwards `pass.gone` has all that is to be deleted. */
  async run(signal: AbortSignal, onTaken: (rows: number) => Promise<void>): Promise<void> {
    const { changes, earlier } = this;
    await this.#take(this.#pieces(), signal, onTaken);
    if (changes.listsAllKeys) {
      earlier?.rows.forget(earlier.rows.ids.filter((id) => !this.#stillRejected.has(id)));
    }
    if (earlier?.retries) {
      await this.#take(this.#retried(earlier.rows), signal, onTaken);
    }
    await (changes.listsAllKeys ? this.pass.sweep(signal) : this.#sweepNamed(signal));
  }

  /** Call after `run`, before the deletes. With them, the ledger must have as many rows as the source counts. */
  checkCount({ synced }: JobRecord): void {
    const { input, target, ledger } = this.settings;
    const { gone, rejected } = this.pass;
    const { rowCount } = input.source;
    if (rowCount === undefined || rejected > 0 || synced?.hasRejects) {
      return;
    }
    const { rows, origins } = ledger.counts;
    const left = input.steps.isEmpty ? rows - gone.rows.length : origins - gone.origins.length;
    // Modes that delete nothing keep the rows that have left the source.
    const mayHaveMore = input.steps.isEmpty && target.mode !== 'sync';
    if (mayHaveMore ? left < rowCount : left !== rowCount) {
      throw new NeedsScan();
    }
  }

  /** A row that the ledger has, and that the feed did not name as removed, may be a second row with that key. */
  onKnownRow(entries: Entries, index: number): void {
    const isUnique = this.changes.hasUniqueKeys && this.settings.input.steps.isEmpty;
    if (!isUnique && !this.#named.find(entries, index).exists) {
      throw new NeedsScan();
    }
  }

  onKnownOrigin(entries: Entries, index: number, rows: Entries): void {
    if (!this.changes.hasUniqueKeys && !this.#named.find(entries, index).exists) {
      throw new NeedsScan();
    }
    this.#named.putAll(rows, false);
  }

  /** These rows no longer belong to any source row. Putting them in doubt makes the next run delete them if this one stops. */
  onDropped(rows: Entries): void {
    const { ledger, queue, target } = this.settings;
    const doubted = new Entries();
    for (let index = 0; index < rows.length && target.mode === 'sync'; index++) {
      const found = ledger.find(rows, index);
      if (found.state === DONE && !found.isSeen) {
        doubted.copy(found.entries, found.index);
      }
    }
    queue.note(doubted, DOUBT);
  }

  [Symbol.dispose](): void {
    this.#named.close();
    this.pass.close();
  }

  async #take(
    pieces: AsyncIterable<Piece>,
    signal: AbortSignal,
    onTaken: (rows: number) => Promise<void>,
  ): Promise<void> {
    const { pick: pickRows } = this.pass.hints;
    const hasRows = ({ kind }: Piece): boolean => kind === 'rows' || kind === 'retried';
    const pick: WorkHints<Piece>['pick'] = (piece) =>
      hasRows(piece) ? (pickRows?.(piece) ?? { rows: range(piece.batch.numRows) }) : { rows: [] };
    for await (const piece of this.settings.input.steps.withPrecomputed(pieces, { pick })) {
      signal.throwIfAborted();
      this.hasChanges = true;
      if (piece.kind === 'present') {
        this.#markPresent(piece.batch);
      } else if (piece.kind === 'retried') {
        this.#addNamed(this.#entriesOf(keyColumns(piece.batch, this.#key)));
      } else {
        this.earlier?.rows.forget(this.#rejectedIds(piece.batch));
      }
      if (hasRows(piece)) {
        await this.pass.take(piece);
      } else if (piece.kind === 'removed') {
        this.#addNamed(this.#entriesOf(piece.batch));
      }
      if (!this.pass.isTraced || this.pass.hasKeylessRow) {
        throw new NeedsScan();
      }
      await this.#named.flushIfFull();
      await onTaken(hasRows(piece) ? piece.batch.numRows : 0);
    }
  }

  /** Empty when no earlier row was rejected. */
  #rejectedIds(batch: RecordBatch): string[] {
    return this.earlier?.rows.hasRows ? sourceIds(batch, this.#key) : [];
  }

  // eslint-disable-next-line @typescript-eslint/require-await -- workers take an async iterable
  async *#retried(rejected: RejectedRows): AsyncGenerator<Piece> {
    for (const rows of rejected.rows(plainSchema(this.settings.input.source.schema))) {
      yield { kind: 'retried', ...rows };
    }
  }

  async *#pieces(): AsyncGenerator<Piece> {
    const { source, steps } = this.settings.input;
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

  /** The ledger's ids for these source keys. Without steps, those are of the keys as the target stores them. */
  #entriesOf(keys: RecordBatch): Entries {
    const { source, steps } = this.settings.input;
    const { plan, keySchema } = this.settings.target;
    const key = this.#key;
    if (!steps.isEmpty) {
      return originEntries(keys, key);
    }
    const isStoredAsItIs =
      String(keys.schema.fields.map(typeName)) === String(keySchema.fields.map(typeName)) &&
      plan.columns.every(({ column, conversion }) => !key.includes(column) || conversion === undefined);
    const schema = plainSchema(source.schema);
    const withPlaceholders = (): RecordBatch => {
      const columns = schema.fields.map((field) =>
        key.includes(field.name) ? columnNamed(keys, field.name) : nullColumn(typeOf(field), keys.numRows),
      );
      return makeBatch(schema, keys.numRows, columns);
    };
    const { batch, badRows } = isStoredAsItIs ? asChecked(keys) : plan.convert(withPlaceholders());
    if (keys.data.children.some(hasNulls)) {
      throw new NeedsScan();
    }
    const badKeys = new Map([...badRows].filter(([, { column }]) => key.includes(column)));
    return rowEntries(withoutRows(keyColumns(batch, key), badKeys), key, false);
  }

  #addNamed(entries: Entries): void {
    const { ledger } = this.settings;
    this.#named.putAll(entries, false);
    for (let index = 0; index < entries.length; index++) {
      if (entries.isOrigin(index)) {
        this.#named.putAll(outputsOf(ledger.find(entries, index)), false);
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

  /** Marks unchanged rows as seen. The feed says that they are present, so the ledger must have them unless `mayBeNew`. */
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

  #sweepNamed(signal: AbortSignal): Promise<void> {
    const { ledger } = this.settings;
    return this.#named.walk((entries, index) => {
      const found = ledger.find(entries, index);
      if (found.exists && !found.isSeen) {
        this.pass.addGone(found.entries, found.index);
      }
    }, signal);
  }
}
