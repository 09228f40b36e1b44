// Milvus's timestamps, and the rows that a collection's time to live hides while they are still in its files.
import type { RunContext } from '../../src/core/context.js';
import type { Collection } from '../milvus/collection.js';
import type { Server } from '../milvus/server.js';

/** A timestamp is milliseconds, followed by a counter of this many bits. */
const COUNTER_BITS = 18n;

export function timeOf(timestamp: bigint): Date {
  return new Date(Number(timestamp >> COUNTER_BITS));
}

/**
 * The timestamp before which rows have expired at `now`. Undefined, with a warning if some may have, where they are
 * to be read all the same: an older server's queries give them too, and a backup has no `now`.
 */
export function expiryOf(
  { name, properties }: Collection,
  server: Server,
  now: bigint | undefined,
  context: RunContext,
): bigint | undefined {
  const seconds = properties['collection.ttl.seconds'] ?? '';
  if (!/^0*[1-9]\d*$/.test(seconds)) {
    return undefined;
  }
  if (now !== undefined && server.hidesExpired) {
    return now - ((1000n * BigInt(seconds)) << COUNTER_BITS);
  }
  context.warn(
    `${name} has a TTL of ${seconds} s; expired rows that Milvus has not compacted away are read too`,
  );
  return undefined;
}
