import { isMapping, type KeyPath, type Layer } from './layer.js';
import { MAX_CHARACTERS, MISTAKES_SHOWN } from './limits.js';
import type { Problems } from './problems.js';

/**
 * The closing brace is optional in this pattern. Otherwise each unclosed `${` would be searched to the end of the
 * text.
 */
const REFERENCE = /\$\$\{|\$\{(?:([A-Za-z_]\w*)(?::-([^}]*))?(\})?)?/g;

/** `room` is how many characters variables may still add. */
function expandText(text: string, room: { left: number }, report: (message: string) => void): string {
  return text.replace(REFERENCE, (match, name: string, fallback?: string, end?: string) => {
    if (match === '$${') {
      return '${';
    }
    if (end === undefined) {
      report('write a variable as ${NAME} or ${NAME:-default}, or $${ for the characters themselves');
      return match;
    }
    const value = process.env[name];
    if (room.left < 0) {
      return match;
    }
    if ((room.left -= value?.length ?? 0) < 0) {
      report(`with ${name}, variables add more than 4 Mi characters, the limit for a job; use it less often`);
    }
    if (fallback !== undefined) {
      return value === undefined || value === '' ? fallback : value;
    }
    if (value === undefined) {
      report(
        `the environment variable ${name} is not set; set it, or give a default with \${${name}:-default}`,
      );
    }
    return value ?? match;
  });
}

/**
 * Fills in `${VAR}` and `${VAR:-default}`. This happens after parsing, so a variable's text is never read
 * as YAML, and only on the layers that a job uses, so an unused dataset needs no variables.
 */
export function expandVariables(layer: Layer, problems: Problems): Layer {
  const room = { left: MAX_CHARACTERS };
  const said = new Set<string>();
  const report = (path: KeyPath, message: string): void => {
    if (said.add(message).size <= MISTAKES_SHOWN) {
      problems.add(layer.place(path, 'value'), message, true);
    }
  };
  const expand = (value: unknown, path: KeyPath): unknown => {
    if (typeof value === 'string') {
      return expandText(value, room, (message) => report(path, message));
    }
    if (Array.isArray(value)) {
      return value.map((item, index) => expand(item, [...path, index]));
    }
    if (isMapping(value)) {
      return Object.fromEntries(
        Object.entries(value).map(([key, item]) => [key, expand(item, [...path, key])]),
      );
    }
    return value;
  };
  return layer.expandsVariables
    ? { ...layer, value: expand(layer.value, []), expandsVariables: false }
    : layer;
}
