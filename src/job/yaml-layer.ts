import { dirname } from 'node:path';
import {
  type Document,
  isAlias,
  isMap,
  isNode,
  isScalar,
  isSeq,
  LineCounter,
  parseDocument,
  visit,
} from 'yaml';
import { messageOf } from '../core/errors.js';
import { isMapping, type KeyPath, type Layer } from './layer.js';
import type { Problems } from './problems.js';
import { readTextFile } from './text-file.js';
import { explainErrors } from './yaml-errors.js';

/** The offset of the key or value at `path`, or of its nearest ancestor that the file has. */
function offsetOf(document: Document, path: KeyPath, part: 'key' | 'value'): number {
  const startOf = (node: unknown): number | undefined => (isNode(node) ? node.range?.[0] : undefined);
  let node: unknown = document.contents;
  let offset = startOf(node) ?? 0;
  for (const [depth, key] of path.entries()) {
    const parent = isAlias(node) ? node.resolve(document) : node;
    const pair = isMap(parent) ? parent.items.find((item) => String(item.key) === String(key)) : undefined;
    node = isSeq(parent) ? parent.items[Number(key)] : pair?.value;
    const wantsKey = part === 'key' && depth === path.length - 1;
    offset = (wantsKey ? startOf(pair?.key) : startOf(node)) ?? startOf(pair?.key) ?? offset;
  }
  return offset;
}

/** `007`, `1.10` and 19-digit ids stay as they were typed; the option that takes them decides what they are. */
function keepTypedDigits(document: Document): void {
  visit(document, (_key, node) => {
    if (isScalar(node) && typeof node.value === 'number' && node.source !== String(node.value)) {
      node.value = node.source;
    }
  });
}

/** Parses YAML text, or adds its syntax errors to `problems` and throws them all. */
export function parseYaml(text: string, name: string, problems: Problems): Pick<Layer, 'value' | 'place'> {
  const lineCounter = new LineCounter();
  const document = parseDocument(text, { lineCounter, prettyErrors: false, merge: true, logLevel: 'error' });
  const placeAt = (offset: number): string => {
    const { line, col } = lineCounter.linePos(offset);
    return `${name}:${line}:${col}`;
  };
  const errors = [
    ...document.errors,
    ...document.warnings.filter(({ code }) => code === 'TAG_RESOLVE_FAILED'),
  ];
  explainErrors(text, errors).forEach(({ offset, message }) => problems.add(placeAt(offset), message));
  visit(document, {
    Alias(_key, alias, ancestors) {
      const anchored = alias.resolve(document);
      if (!anchored || ancestors.includes(anchored)) {
        problems.add(
          placeAt(alias.range?.[0] ?? 0),
          'this alias has no anchor that ends before it; quote a value that starts with *',
        );
      }
    },
  });
  if (!problems.isEmpty) {
    throw problems.toError();
  }
  keepTypedDigits(document);
  try {
    return { value: document.toJS(), place: (path, part) => placeAt(offsetOf(document, path, part)) };
  } catch (error) {
    problems.add(placeAt(0), messageOf(error));
    throw problems.toError();
  }
}

/** Reads a YAML file as a layer. Undefined when the file does not exist. */
export async function readYamlLayer(
  path: string,
  name: string,
  problems: Problems,
): Promise<Layer | undefined> {
  const text = await readTextFile(path, name);
  if (text === undefined) {
    return undefined;
  }
  const { value, place } = parseYaml(text, name, problems);
  if (value !== null && !isMapping(value)) {
    problems.add(place([], 'value'), 'expected lines of "key: value", such as "source: items.lance"');
    throw problems.toError();
  }
  return { value: value ?? {}, place, folder: dirname(path), expandsVariables: true };
}
