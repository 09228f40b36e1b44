// What the binlog feed and the cursor feed share: their interface, and the errors by which they fall back to a scan.
import { type RunContext, type Source, VecferryError } from 'vecferry/connector';
import type { ReadContext } from '../read/rows.js';

export type ChangeFeed = Required<Pick<Source, 'position' | 'changes'>> &
  Pick<Source, 'follow'> & { close?(): void };

export type FeedSetting = Pick<ReadContext, 'session' | 'options' | 'context'>;

/** Called in the snapshot, once the table's definition is locked. It and `changes` may throw the errors below. */
export type OpenFeed<Result = ChangeFeed> = (reading: ReadContext) => Promise<Result>;

/** The feed cannot work until someone changes the server, the table or the job. */
export class PreconditionError extends VecferryError {
  constructor(reason: string, remedy: string) {
    super('invalid', reason, { hint: remedy });
  }
}

/** What changed since a position cannot be told. A scan gives a new position, from which the feed works again. */
export class GapError extends Error {}

/** Says why the table will be scanned. Any other error is thrown again. */
export function explainScan(error: unknown, warn: RunContext['warn']): undefined {
  if (error instanceof PreconditionError) {
    warn(`the whole source is read to find its changes, since ${error.message}; ${error.hint}`);
  } else if (error instanceof GapError) {
    warn(`${error.message}, so the whole table is read again`);
  } else {
    throw error;
  }
}
