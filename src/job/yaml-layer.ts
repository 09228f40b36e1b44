// Parses YAML into a layer that knows the line and column of each key and value.
import { dirname } from 'node:path';
import {
  type Document,
  isMap,
  isNode,
  isScalar,
  isSeq,
  LineCounter,
  type Pair,
  parseDocument,
  visit,
  type YAMLMap,
} from 'yaml';
import { getOrMake } from '../core/collections/maps.js';
import { messageOf } from '../core/errors.js';
import { isMapping, type KeyPath, type Layer } from './layer.js';
import { MISTAKES_SHOWN } from './limits.js';
import { Problems } from './problems.js';
import { readTextFile } from './text-file.js';
import { expandAliases, findExceededLimit } from './yaml-bounds.js';
import { explainErrors, foldedKeys, type YamlMistake } from './yaml-errors.js';

const PARSE_OPTIONS = { prettyErrors: false, merge: true, uniqueKeys: false, logLevel: 'error' } as const;

/** Gives `name:line:column` for an offset. */
function placesIn(text: string, name: string): (offset: number) => string {
  const lines = new LineCounter();
  for (let start = 0; start >= 0; start = text.indexOf('\n', start) + 1 || -1) {
    lines.addNewLine(start);
  }
  return (offset) => {
    const { line, col } = lines.linePos(offset);
    return `${name}:${line}:${col}`;
  };
}

/** Gives the offset of the key or value at a path, or of its nearest ancestor that the file has. */
function offsetsIn(document: Document): (path: KeyPath, part: 'key' | 'value') => number {
  const startOf = (node: unknown): number | undefined => (isNode(node) ? node.range?.[0] : undefined);
  const indexes = new Map<YAMLMap, Map<string, Pair>>();
  const pairsOf = (map: YAMLMap): Map<string, Pair> =>
    getOrMake(indexes, map, () => new Map(map.items.map((pair) => [String(pair.key), pair])));
  return (path, part) => {
    let node: unknown = document.contents;
    let offset = startOf(node) ?? 0;
    for (const [depth, key] of path.entries()) {
      const pair = isMap(node) ? pairsOf(node).get(String(key)) : undefined;
      node = isSeq(node) ? node.items[Number(key)] : pair?.value;
      const wantsKey = part === 'key' && depth === path.length - 1;
      offset = (wantsKey ? startOf(pair?.key) : startOf(node)) ?? startOf(pair?.key) ?? offset;
    }
    return offset;
  };
}

/** `007`, `1.10` and 19-digit ids stay as they were typed; the option that takes them decides what they are. */
function keepTypedDigits(document: Document): void {
  visit(document, (_key, node) => {
    if (isScalar(node) && typeof node.value === 'number' && node.source !== String(node.value)) {
      node.value = node.source;
    }
  });
}

/** Parses YAML text, or throws an error that lists its syntax errors. */
export function parseYaml(text: string, name: string): Pick<Layer, 'value' | 'place'> {
  const problems = new Problems();
  const placeAt = placesIn(text, name);
  const refusal = (mistakes: readonly YamlMistake[]): Error => {
    mistakes
      .slice(0, MISTAKES_SHOWN)
      .forEach(({ offset, message }) => problems.add(placeAt(offset), message));
    return problems.toError();
  };
  const excess = findExceededLimit(text);
  if (excess) {
    throw refusal([excess]);
  }
  const document = parseDocument(text, PARSE_OPTIONS);
  const unknownTags = document.warnings.filter(({ code }) => code === 'TAG_RESOLVE_FAILED');
  const errors = [...document.errors, ...unknownTags];
  const mistakes = [...explainErrors(text, errors), ...expandAliases(document)];
  if (mistakes.length === 0) {
    mistakes.push(...foldedKeys(text, document));
  }
  if (mistakes.length > 0) {
    throw refusal(mistakes);
  }
  keepTypedDigits(document);
  const offsetOf = offsetsIn(document);
  try {
    return { value: document.toJS(), place: (path, part) => placeAt(offsetOf(path, part)) };
  } catch (error) {
    throw refusal([{ offset: 0, message: messageOf(error) }]);
  }
}

/** Reads a YAML file as a layer. Undefined when the file does not exist. */
export async function readYamlLayer(path: string, name: string): Promise<Layer | undefined> {
  const text = await readTextFile(path, name);
  if (text === undefined) {
    return undefined;
  }
  const { value, place } = parseYaml(text, name);
  if (value !== null && !isMapping(value)) {
    const problems = new Problems();
    problems.add(place([], 'value'), 'expected lines of "key: value", such as "source: items.lance"');
    throw problems.toError();
  }
  return { value: value ?? {}, place, folder: dirname(path), expandsVariables: true };
}
