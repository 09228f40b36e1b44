// What the files of one round share: the tasks, and what is known of the keys in the collection.
import type { RecordBatch } from '../../../src/core/arrow.js';
import type { Shipment } from '../../../src/core/import.js';
import { blindWarning, findHeld, type Holdings, type Scope, survey } from '../bulk/holdings.js';
import { countFault } from '../bulk/reconcile.js';
import type { ImportSession } from '../bulk/session.js';
import type { Mapping } from '../mapping.js';
import { Pager } from '../pager.js';
import { refresh } from '../setup.js';

export class Round {
  /** Rows with new keys that went by upsert, for lack of a staging place. */
  addedRows = 0;
  #holdings: Holdings;
  /** The imported rows that `#holdings` has seen. */
  #seenRows = 0;
  #hasWarned = false;
  #hadSurplus = false;
  readonly #deliveries = new Set<Promise<unknown>>();

  /** `isTrusted`: where the collection is not loaded, only the keys of the job's earlier files are taken to be there. */
  constructor(
    readonly session: ImportSession,
    private readonly scope: Scope,
    private readonly start: Holdings,
    isTrusted: boolean,
  ) {
    this.#holdings = isTrusted && !start.pager ? { rows: 0, pager: undefined } : start;
  }

  get isLoaded(): boolean {
    return this.#holdings.pager !== undefined;
  }

  /** Notes a file that is on its way, by whatever means. */
  track(ended: Promise<unknown>): void {
    const settled: Promise<unknown> = ended
      .catch(() => undefined)
      .finally(() => this.#deliveries.delete(settled));
    this.#deliveries.add(settled);
  }

  /** A row can be replaced only once it has arrived, so this waits for all files before it. */
  async catchUp(): Promise<void> {
    const { session, scope } = this;
    await this.#drain();
    const { importedRows } = session.queue;
    if (this.isLoaded && importedRows === this.#seenRows) {
      const pager = await Pager.open(session.connection, scope.collection, scope.partition);
      this.#holdings = { rows: await pager.count(), pager };
    } else if (this.isLoaded || scope.load) {
      [this.#holdings, this.#seenRows] = [await survey(session, scope), importedRows];
    }
  }

  /** For each converted row, whether its key may be in the collection. */
  async findHeld(
    mapping: Mapping,
    batch: RecordBatch,
    findKnown?: Shipment['findKnown'],
  ): Promise<boolean[]> {
    const { connection } = this.session;
    const { rows, pager } = this.#holdings;
    if (mapping.key && rows > 0 && !pager && !this.#hasWarned) {
      this.#hasWarned = true;
      connection.context.warn(blindWarning(connection.collection));
    }
    return findKnown && !pager && rows === 0
      ? findKnown(batch)
      : findHeld(this.#holdings, mapping, batch, () => (this.#hadSurplus = true));
  }

  /** Waits until every imported row can be searched, and holds the count to them. */
  async end(): Promise<void> {
    const { session, scope, start } = this;
    const { connection, queue } = session;
    await this.#drain();
    await queue.gate.settle(start.rows > 0);
    await (queue.importedRows > this.#seenRows ? refresh(connection) : undefined);
    await scope.load?.();
    // The other rows that went by upsert were there before, so any that add to the count have left their old copies.
    const total = (start.pager ? start.rows : 0) + queue.importedRows + this.addedRows;
    const expected = { partition: scope.partition, least: total, most: total, hadSurplus: this.#hadSurplus };
    const fault = start.pager || start.rows === 0 ? await countFault(connection, expected) : undefined;
    if (fault) {
      connection.context.warn(
        `${fault}; if nothing else writes to it, look for keys that it holds twice with verify`,
      );
    }
  }

  async #drain(): Promise<void> {
    while (this.#deliveries.size > 0) {
      await Promise.all([this.session.queue.idle(), ...this.#deliveries]);
    }
  }
}
