// What the files of one round share: the tasks, and what is known of the keys in the collection.
import type { RecordBatch } from '../../../src/core/arrow.js';
import type { Shipment } from '../../../src/core/contracts/import.js';
import { type Holdings, type Scope, survey } from '../bulk/existing-keys.js';
import { Tally } from '../bulk/reconcile.js';
import type { ImportSession } from '../bulk/session.js';
import { Pager } from '../read/pager.js';
import { refresh } from '../server/admin.js';
import type { Mapping } from '../write/mapping.js';

export class Round {
  readonly tally: Tally;
  #holdings: Holdings;
  /** The imported rows that `#holdings` has seen. */
  #seenRows = 0;
  readonly #deliveries = new Set<Promise<unknown>>();

  /** `isTrusted`: where the collection is not loaded, only the keys of the job's earlier files are taken to be there. */
  constructor(
    readonly session: ImportSession,
    private readonly scope: Scope,
    start: Holdings,
    isTrusted: boolean,
  ) {
    this.tally = new Tally(session, scope.partition, start);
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
    const { rows, pager } = this.#holdings;
    return findKnown && !pager && rows === 0
      ? findKnown(batch)
      : this.tally.findHeld(mapping, batch, this.#holdings);
  }

  /** Waits until every imported row can be searched, and holds the count to them. */
  async end(): Promise<void> {
    const { session, scope, tally } = this;
    const { connection, queue } = session;
    await this.#drain();
    await queue.gate.settle(tally.start.rows > 0);
    await (queue.importedRows > this.#seenRows ? refresh(connection) : undefined);
    await scope.load?.();
    const fault = await tally.fault();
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
