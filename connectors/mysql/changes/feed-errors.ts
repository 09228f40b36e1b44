// The two errors by which a change feed falls back to a scan.
import type { RunContext } from '../../../src/core/contracts/context.js';
import { VecferryError } from '../../../src/core/errors.js';

/** The feed cannot work until someone changes the server, the table or the job. */
export class PreconditionError extends VecferryError {
  constructor(reason: string, remedy: string) {
    super('invalid', reason, { hint: remedy });
  }
}

/** What changed since a position cannot be told. A scan gives a new position, from which the feed works again. */
export class GapError extends Error {}

/** Says why the table will be scanned. Any other error is thrown again. */
export function explainScan(error: unknown, context: RunContext): undefined {
  if (error instanceof PreconditionError) {
    context.warn(`the whole source is read to find its changes, since ${error.message}; ${error.hint}`);
  } else if (error instanceof GapError) {
    context.warn(`${error.message}, so the whole table is read again`);
  } else {
    throw error;
  }
}
