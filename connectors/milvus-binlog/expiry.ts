// Milvus's timestamps, and the rows that a collection's time to live hides while they are still in its files.
import type { RunContext } from 'vecferry/connector';
import { type Collection, type MilvusField, TTL_FIELD_PROPERTY } from '../milvus/schema/collection.js';
import type { Server } from '../milvus/server/features.js';

/** A timestamp is milliseconds, followed by a counter of this many bits. */
const COUNTER_BITS = 18n;

export function timeOf(timestamp: bigint): Date {
  return new Date(Number(timestamp >> COUNTER_BITS));
}

export interface Expiry {
  /** Rows with an earlier timestamp have expired. */
  readonly since?: bigint;
  /** The field that holds the time at which each row expires, and the present in its microseconds. */
  readonly expires?: { readonly field: MilvusField; readonly now: bigint };
}

/**
 * Which rows have expired at `now`. Where expired rows are read all the same, it hides none and warns: an older
 * server's queries give them too, and a backup has no `now`.
 */
export function expiryOf(
  { name, fields, properties }: Collection,
  server: Server,
  now: bigint | undefined,
  context: RunContext,
): Expiry {
  const field = fields.find((one) => one.name === properties[TTL_FIELD_PROPERTY]);
  const seconds = properties['collection.ttl.seconds'] ?? '';
  if (!field && !/^0*[1-9]\d*$/.test(seconds)) {
    return {};
  }
  if (now === undefined || !server.hidesExpired) {
    const ttl = field ? `in "${field.name}"` : `of ${seconds} s`;
    context.warn(`${name} has a TTL ${ttl}; expired rows that Milvus has not compacted away are read too`);
    return {};
  }
  return field
    ? { expires: { field, now: 1000n * (now >> COUNTER_BITS) } }
    : { since: now - ((1000n * BigInt(seconds)) << COUNTER_BITS) };
}
