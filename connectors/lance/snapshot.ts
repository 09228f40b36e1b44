// Tells whether two reads of a table give the same rows. A version's number cannot: a table that is made again starts
// at 1.
import { hash } from 'node:crypto';
import type { JsonValue } from 'vecferry/connector';
import { fileFormatOf, type Manifest } from './format/manifest.js';

/** Functions whose value changes. A false match, as inside quoted text, costs only speed. */
const CHANGING_CALL = /\b(now|today|rand|random|uuid)\b[`"]?\s*(\(|\/\*|--)/i;
const CHANGING_WORD = /\b(current_(date|time|timestamp)|localtime(stamp)?)\b/i;

/** Whether a filter picks the same rows of one version whenever it runs. */
export function isRepeatable(where: string | undefined): boolean {
  return where === undefined || !(CHANGING_CALL.test(where) || CHANGING_WORD.test(where));
}

/** A manifest holds the time of its commit, and the random names of its data files and its transaction. */
export function manifestDigest({ message }: Manifest): string {
  return hash('sha256', message.encode(), 'base64url').slice(0, 22);
}

export function isLegacy(manifest: Manifest): boolean {
  return fileFormatOf(manifest) === '0.1';
}

/** A version, as a run's state holds it. */
export type Position = Readonly<{ format: 1; version: number; manifest: string }>;

export function positionOf(version: number, manifest: Manifest): Position {
  return { format: 1, version, manifest: manifestDigest(manifest) };
}

export function asPosition(stored: JsonValue): Position | undefined {
  const { format, version, manifest } = (stored ?? {}) as Partial<Record<keyof Position, JsonValue>>;
  const isKnown = format === 1 && typeof version === 'number' && typeof manifest === 'string';
  return isKnown && Number.isSafeInteger(version) ? { format, version, manifest } : undefined;
}
