// A seal is a sign that a source is complete, such as a `_SUCCESS` file or a final line end. A source that has lost a
// seal since the last run is taken to be half written.
import { hash } from 'node:crypto';
import type { Seal } from '../../../core/contracts/source.js';
import { failed } from '../../../core/errors.js';

function shortName({ name }: Seal): string {
  return hash('sha256', name, 'base64url').slice(0, 8);
}

/** Returns the seals that are whole now, for the job's record. `before` is the last such answer. */
export function checkSeals(seals: readonly Seal[] = [], before = ''): string | undefined {
  const known = new Set(before.split(' '));
  const lost = seals.find((seal) => seal.broken && known.has(shortName(seal)))?.broken;
  if (lost) {
    throw failed(lost.message, lost.hint);
  }
  const whole = seals.filter(({ broken }) => !broken);
  return whole.map(shortName).join(' ') || undefined;
}
