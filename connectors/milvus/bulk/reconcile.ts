// Holds the collection's count to what the imports should have made of it.
import { formatCount, formatRows } from '../../../src/core/units.js';
import { countLoaded } from '../census.js';
import type { Connection } from '../connection.js';
import { refresh } from '../setup.js';

/** A refresh can be answered by a list of segments that was drawn up just before an import or a compaction ended. */
const MAX_REFRESHES = 2;

export interface Expected {
  readonly partition: string | undefined;
  readonly least: number;
  readonly most: number;
  /** A look-up has counted more rows than keys, so the numbers above do not hold. */
  readonly hadSurplus: boolean;
}

/** Call after a refresh or a load. Answers what is wrong, if anything is. A collection that is not loaded has no count. */
export async function countFault(
  connection: Connection,
  { partition, least, most, hadSurplus }: Expected,
): Promise<string | undefined> {
  if (hadSurplus) {
    return `${connection.collection} counted more rows than keys when they were looked up, so it may hold a key twice`;
  }
  let count = await countLoaded(connection, partition);
  for (
    let tries = 0;
    count !== undefined && (count < least || count > most) && tries < MAX_REFRESHES;
    tries++
  ) {
    await refresh(connection);
    count = await countLoaded(connection, partition);
  }
  const wanted = least === most ? formatRows(least) : `${formatCount(least)} to ${formatRows(most)}`;
  if (count === undefined || (count >= least && count <= most)) {
    return undefined;
  }
  const { collection, server } = connection;
  const cause =
    count > most && server.importFlushes ? ` (${server.name} can lose a delete as it compacts)` : '';
  return `after the import, ${collection} should hold ${wanted}, but it counts ${formatCount(count)}${cause}`;
}
