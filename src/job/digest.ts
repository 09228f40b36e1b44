// Digests of parts of a job, by which its state tells whether they have changed.
import { hash } from 'node:crypto';
import { factsOf, type OptionShape } from '../core/options.js';
import { stringifyExact } from '../formats/json/exact.js';
import { isMapping } from './layer.js';

export function digestOf(value: unknown): string {
  return hash('sha256', stringifyExact(value)).slice(0, 16);
}

/** The options as pairs, in the order of their names. */
export function withoutSecrets(options: unknown, shape: OptionShape): [string, unknown][] {
  return Object.entries(isMapping(options) ? options : {})
    .filter(([name]) => !(Object.hasOwn(shape, name) && factsOf(shape[name]).isSecret))
    .sort(([one], [other]) => (one < other ? -1 : 1));
}

/** Options that change how a source is reached, and never what it gives. */
const CONNECTION_OPTIONS = ['load', 's3', 'timeout', 'tls', 'user'];
/** Options that may change a source's columns or how its changes are found, and never which rows it has. */
const NON_FILTER_OPTIONS = ['changes', 'columns', 'cursor', 'cursor_overlap', 'cursor_zone', 'types'];

/**
 * `selection` covers what decides which rows the job has, its `steps` included. `reading` covers all that the source
 * gives.
 */
export function sourceDigests(
  display: string,
  options: unknown,
  shape: OptionShape,
  steps: readonly unknown[],
): { readonly selection: string; readonly reading: string } {
  const reading = withoutSecrets(options, shape).filter(([name]) => !CONNECTION_OPTIONS.includes(name));
  const isTuning = (name: string): boolean =>
    Object.hasOwn(shape, name) && factsOf(shape[name]).isTuning === true;
  const selecting = reading.filter(([name]) => !NON_FILTER_OPTIONS.includes(name) && !isTuning(name));
  return { selection: digestOf([display, selecting, steps]), reading: digestOf([display, reading]) };
}
