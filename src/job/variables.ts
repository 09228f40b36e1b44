import { isMapping, type KeyPath, type Layer } from './layer.js';
import type { Problems } from './problems.js';

const REFERENCE = /\$\$\{|\$\{([A-Za-z_]\w*)(?::-([^}]*))?\}|\$\{/g;

function expandText(text: string, report: (message: string) => void): string {
  return text.replace(REFERENCE, (match, name?: string, fallback?: string) => {
    if (match === '$${') {
      return '${';
    }
    if (name === undefined) {
      report('write a variable as ${NAME} or ${NAME:-default}, or $${ for the characters themselves');
      return match;
    }
    const value = process.env[name];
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
  const expand = (value: unknown, path: KeyPath): unknown => {
    if (typeof value === 'string') {
      return expandText(value, (message) => problems.add(layer.place(path, 'value'), message, true));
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
