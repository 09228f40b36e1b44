// A job's settings come from several places: a dataset, the job file, the flags. Each is a layer that
// remembers where its values were written, so that a mistake is reported, and a path resolved, there.
import { invalid } from '../core/errors.js';
import { MAX_LEVELS, TOO_DEEP } from './limits.js';

export type KeyPath = readonly (string | number)[];
export type Mapping = Record<string, unknown>;

export interface Layer {
  readonly value: unknown;
  /** Where its relative paths start. */
  readonly folder: string;
  /** The path of the job file, if this layer is one. */
  readonly file?: string;
  /** Whether `${VAR}` in its text stands for an environment variable. */
  readonly expandsVariables: boolean;
  /** Where the key at `path`, or its value, was written. */
  place(path: KeyPath, part: 'key' | 'value'): string | undefined;
}

export function isMapping(value: unknown): value is Mapping {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

export function valueAt(value: unknown, path: KeyPath): unknown {
  return path.reduce<unknown>(
    (parent, key) =>
      typeof parent === 'object' && parent !== null && Object.hasOwn(parent, key)
        ? (parent as Mapping)[key]
        : undefined,
    value,
  );
}

/** The part of a layer under one key. */
export function sublayer(layer: Layer, key: string): Layer {
  return {
    ...layer,
    value: valueAt(layer.value, [key]),
    place: (path, part) => layer.place([key, ...path], part),
  };
}

/** The parts under one key, of the layers that set it. A key that is left empty counts as not set. */
export function layersUnder(layers: readonly Layer[], key: string): Layer[] {
  return layers
    .map((layer) => sublayer(layer, key))
    .filter(({ value }) => value !== undefined && value !== null);
}

/** The layer whose value at `path` counts: the last to set it, or else the last to set its parent. */
export function layerOf(layers: readonly Layer[], path: KeyPath): Layer {
  const owner = layers.findLast((layer) => valueAt(layer.value, path) !== undefined);
  return owner ?? (path.length > 0 ? layerOf(layers, path.slice(0, -1)) : layers[0]);
}

function merge(under: unknown, over: unknown, path: KeyPath = []): unknown {
  if (!isMapping(over)) {
    return over === undefined ? under : over;
  }
  // A file's depth is checked as it is read. This is for the path of an override, and for a program's object.
  if (path.length >= MAX_LEVELS) {
    throw invalid(
      `${path.slice(0, 3).join('.')}… ${TOO_DEEP}`,
      'shorten the path, and let no object hold itself',
    );
  }
  const base = isMapping(under) ? under : {};
  const keys = new Set([...Object.keys(base), ...Object.keys(over)]);
  const entries = [...keys].map(
    (key) => [key, merge(valueAt(base, [key]), valueAt(over, [key]), [...path, key])] as const,
  );
  return Object.fromEntries(entries.filter(([, value]) => value !== undefined && value !== null));
}

/** Later layers win, key by key. A key that is left empty counts as not set. */
export function mergeLayers(layers: readonly Layer[]): Mapping {
  return layers.reduce<unknown>((merged, layer) => merge(merged, layer.value), {}) as Mapping;
}

/** Settings from a flag or a program, which have no line and column. */
export function plainLayer(value: unknown, folder: string): Layer {
  return { value, folder, expandsVariables: false, place: () => undefined };
}

/** One layer for each `path=value` override. */
export function overrideLayers(set: Readonly<Mapping>, folder: string): Layer[] {
  return Object.entries(set).map(([path, value]) => {
    const nested = path.split('.').reduceRight<unknown>((inner, key) => ({ [key]: inner }), value);
    return plainLayer(nested, folder);
  });
}
