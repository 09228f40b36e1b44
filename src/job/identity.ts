// What identifies a job in a state folder, in a form that survives a move of that folder.
import { isAbsolute, relative } from 'node:path';
import type { Address } from '../core/contracts/connector.js';
import type { JobIdentity, JobStep, PathForms, StatePlace } from '../core/contracts/job.js';
import type { OptionShape } from '../core/options.js';
import { digestOf, sourceDigests, withoutSecrets } from './digest.js';
import { mergeLayers } from './layer.js';
import type { Location } from './location.js';

const SECRET_NAME = /pass|pwd|secret|token|auth|credential|sig|(api|access).?key/i;

/** One end of a job. `shape` has its connector's own options. */
interface IdentifiedEnd {
  readonly location: Location;
  readonly address: Address;
  readonly shape: OptionShape;
}

/** Makes a path on disk relative to a folder. It may follow a connector's prefix. Other text is left as it is. */
export function relativeTo(folder: string, text: string): string {
  const [, prefix = '', path] = /^([\w+-]{2,}:(?!\/\/))?(.*)$/s.exec(text) as string[];
  return isAbsolute(path) && isAbsolute(folder) ? prefix + relative(folder, path) : text;
}

/** The parameters of a plug-in's URI, which its `display` hides. Credentials are left out, since they may change. */
function uriParameters(uri: string): string[] {
  const settings = /[?:;\s][\w-]*=.*|\?.*/s.exec(uri.replace(/^.*@/s, ':'))?.[0].slice(1);
  const parameters = settings?.split(/[?&;\s]+/) ?? [];
  return parameters.filter((parameter) => !SECRET_NAME.test(parameter.split('=')[0])).sort();
}

/**
 * Names the place that a source or target leads to. For a target that includes its partition, or a plug-in's text
 * options.
 */
function placeOf({ location, address, shape }: IdentifiedEnd, isTarget: boolean): string {
  const isPlugin = 'uri' in address;
  const options = withoutSecrets(mergeLayers(location.layers), shape).filter(
    ([name, value]) =>
      isTarget && Object.hasOwn(shape, name) && (isPlugin ? typeof value === 'string' : name === 'partition'),
  );
  const parts = [...(isPlugin ? uriParameters(String(address.uri)) : []), ...options];
  return parts.length === 0 ? address.display : `${address.display} ${digestOf(parts)}`;
}

/**
 * How state of formats 1 and 2 named a source or target. A plug-in's name may hold a secret, so it must only be
 * hashed.
 */
function legacyName(address: Address): string {
  return 'uri' in address
    ? String(address.uri)
        .replace(/(:\/+|:).*@/s, '$1***@')
        .replace(/\?\S*=.*/s, '?***')
    : address.display;
}

export function identityOf(
  { name, file }: { readonly name: string | undefined; readonly file: string | undefined },
  ends: Readonly<Record<'source' | 'target', IdentifiedEnd>>,
  steps: readonly JobStep[],
  state: StatePlace,
): JobIdentity {
  const spell = (text: string): PathForms => [text, relativeTo(state.location, text)];
  const source = spell(placeOf(ends.source, false));
  const options = mergeLayers(ends.source.location.layers);
  const select = (place: string, entries: readonly unknown[]): string =>
    sourceDigests(place, options, ends.source.shape, entries).selection;
  const relativeSteps = steps.map((step) => step.pathForms()[1]);
  const former = [name ?? legacyName(ends.source.address), legacyName(ends.target.address)];
  return {
    formerId: digestOf(former).slice(0, 12),
    file: file === undefined ? undefined : spell(file),
    source,
    target: spell(placeOf(ends.target, true)),
    selection: [select(source[0], steps), select(source[1], relativeSteps)],
  };
}
