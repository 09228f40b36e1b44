// Checks the collection's row count against what was imported, for `via: bulk` and `vecferry import` alike.
import { formatCount, formatRows, type RecordBatch } from 'vecferry/connector';
import { refresh } from '../server/admin.js';
import { countLoaded } from '../server/row-count.js';
import type { Mapping } from '../write/mapping.js';
import { type ExistingKeys, findExisting } from './existing-keys.js';
import type { ImportSession } from './session.js';

/** A refresh can be answered by a list of segments that was drawn up just before an import or a compaction ended. */
const MAX_REFRESHES = 2;

export class CountCheck {
  /** Rows with new keys that went by upsert. The other upserted rows were there before, and add nothing. */
  addedRows = 0;
  /** The keys that the run deleted. Some may not have existed. */
  deletedKeys = 0;
  /** A look-up counted more rows than keys, so the expected count cannot be known. */
  #hadSurplus = false;
  #hasWarned = false;

  /** `start` is what the collection held before the session's first import. */
  constructor(
    private readonly session: ImportSession,
    private readonly partition: string | undefined,
    readonly start: ExistingKeys,
  ) {}

  /** For each converted row, whether its key may be in the collection. */
  findExisting(mapping: Mapping, batch: RecordBatch, existing = this.start): Promise<boolean[]> {
    const { collection, context } = this.session.connection;
    if (mapping.key && existing.rows > 0 && !existing.pager && !this.#hasWarned) {
      this.#hasWarned = true;
      context.warn(
        `${collection} has rows and is not loaded, so it may hold any key, and rows go by upsert; ` +
          'with target.load: true, new keys are imported',
      );
    }
    return findExisting(existing, mapping, batch, () => (this.#hadSurplus = true));
  }

  /** Describes a wrong count. Call after a refresh or a load. A collection that is not loaded cannot be checked. */
  async findMismatch(): Promise<string | undefined> {
    const { connection, queue } = this.session;
    const { collection, server } = connection;
    if (this.start.rows > 0 && !this.start.pager) {
      return undefined;
    }
    if (this.#hadSurplus) {
      return `${collection} counted more rows than keys when they were looked up, so it may hold a key twice`;
    }
    const most = this.start.rows + queue.importedRows + this.addedRows;
    const least = most - this.deletedKeys;
    for (let refreshes = 0; ; refreshes++) {
      const count = await countLoaded(connection, this.partition);
      if (count === undefined || (count >= least && count <= most)) {
        return undefined;
      }
      if (refreshes === MAX_REFRESHES) {
        const wanted = least === most ? formatRows(least) : `${formatCount(least)} to ${formatRows(most)}`;
        const cause =
          count > most && server.importFlushes ? ` (${server.name} can lose a delete as it compacts)` : '';
        return `after the import, ${collection} should hold ${wanted}, but it counts ${formatCount(count)}${cause}`;
      }
      await refresh(connection);
    }
  }
}
