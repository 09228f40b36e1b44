// The state that the files of one round of `vecferry import` share: their tasks, and which keys the collection has.
import type { CheckedFile, RecordBatch } from 'vecferry/connector';
import { CountCheck } from '../bulk/count-check.js';
import { type ExistingKeys, type ImportScope, openExistingKeys } from '../bulk/existing-keys.js';
import type { ImportSession } from '../bulk/session.js';
import { Pager } from '../read/pager.js';
import { refresh } from '../server/admin.js';
import type { Mapping } from '../write/mapping.js';

export class ImportRound {
  readonly countCheck: CountCheck;
  #existing: ExistingKeys;
  /** How many imported rows `#existing` includes. */
  #seenRows = 0;
  readonly #deliveries = new Set<Promise<unknown>>();

  /** `isTrusted` assumes that a collection which is not loaded has only the keys of the job's earlier files. */
  constructor(
    readonly session: ImportSession,
    private readonly scope: ImportScope,
    start: ExistingKeys,
    isTrusted: boolean,
  ) {
    this.countCheck = new CountCheck(session, scope.partition, start);
    this.#existing = isTrusted && !start.pager ? { rows: 0, pager: undefined } : start;
  }

  get isLoaded(): boolean {
    return this.#existing.pager !== undefined;
  }

  /** Tracks a file that is being imported or upserted. */
  track(ended: Promise<unknown>): void {
    const settled: Promise<unknown> = ended
      .catch(() => undefined)
      .finally(() => this.#deliveries.delete(settled));
    this.#deliveries.add(settled);
  }

  /** Waits for all earlier files, since a row can be replaced only once it has arrived. */
  async catchUp(): Promise<void> {
    const { session, scope } = this;
    await this.#drain();
    const { importedRows } = session.queue;
    if (this.isLoaded && importedRows === this.#seenRows) {
      const pager = await Pager.open(session.connection, scope.collection, scope.partition);
      this.#existing = { rows: await pager.count(), pager };
    } else if (this.isLoaded || scope.load) {
      this.#existing = await openExistingKeys(session, scope);
      this.#seenRows = importedRows;
    }
  }

  /** For each converted row, whether its key may be in the collection. */
  async findExisting(
    mapping: Mapping,
    batch: RecordBatch,
    findKnown?: CheckedFile['findKnown'],
  ): Promise<boolean[]> {
    const { rows, pager } = this.#existing;
    return findKnown && !pager && rows === 0
      ? findKnown(batch)
      : this.countCheck.findExisting(mapping, batch, this.#existing);
  }

  /** Waits until every imported row can be searched, and checks the row count. */
  async end(): Promise<void> {
    const { session, scope, countCheck } = this;
    const { connection, queue } = session;
    await this.#drain();
    await queue.gate.finish(countCheck.start.rows > 0);
    if (queue.importedRows > this.#seenRows) {
      await refresh(connection);
    }
    await scope.load?.();
    const mismatch = await countCheck.findMismatch();
    if (mismatch) {
      connection.context.warn(
        `${mismatch}; if nothing else writes to it, look for keys that it holds twice with verify`,
      );
    }
  }

  async #drain(): Promise<void> {
    while (this.#deliveries.size > 0) {
      await Promise.all([this.session.queue.idle(), ...this.#deliveries]);
    }
  }
}
