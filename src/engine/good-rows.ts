// From the source's batches to those that can be written.
import type { RecordBatch } from '../core/arrow.js';
import type { CheckedBatch } from '../core/bad-rows.js';
import { takeRows, withoutRows } from '../core/batch.js';
import { keyColumns } from './ledger.js';
import { convertRows, type Prepared } from './prepare.js';
import { SeenKeys } from './seen-keys.js';

/** What a run learns of the source's keys. */
export class KeysRead {
  readonly seen: SeenKeys;
  /** Those of bad rows, which keep their old copy. */
  readonly rejected: SeenKeys;
  /** A bad row had no key, so any row that seems gone could be that one. */
  hasKeylessRow = false;

  constructor(private readonly key: readonly string[]) {
    this.seen = new SeenKeys(key);
    this.rejected = new SeenKeys(key);
  }

  /** Adds to the batch's bad rows those whose key is null or came before. */
  check(converted: CheckedBatch): void {
    const refused = this.seen.check(converted);
    this.hasKeylessRow ||= refused.keyless > 0;
    if (refused.rows.length > 0) {
      this.rejected.add(takeRows(keyColumns(converted.batch, this.key), refused.rows));
    }
  }

  close(): void {
    this.seen.close();
    this.rejected.close();
  }
}

/** Converts and checks each batch. `onChecked` gets it as the source gave it, with all its bad rows. */
export async function* goodRows(
  batches: AsyncIterable<CheckedBatch>,
  { plan }: Prepared,
  keys: KeysRead | undefined,
  onChecked: (checked: CheckedBatch) => Promise<void> | void,
): AsyncGenerator<RecordBatch> {
  for await (const given of batches) {
    const converted = convertRows(given, plan);
    keys?.check(converted);
    await onChecked({ batch: given.batch, badRows: converted.badRows });
    if (converted.badRows.size < given.batch.numRows) {
      yield withoutRows(converted.batch, converted.badRows);
    }
  }
}
