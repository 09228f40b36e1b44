// Names and values as Spark's parser reads them.
import { quoteName } from '../types.js';
import { Obstacle } from './rule.js';
import type { SqlType } from './types.js';

const INTEGER_SUFFIXES: Readonly<Record<string, string>> = {
  TINYINT: 'Y',
  SMALLINT: 'S',
  INT: '',
  BIGINT: 'L',
};
const COMMON_ERA = /^\d{4}-\d\d-\d\d( [\d:.]+(\+00)?)?$/;

export function identifier(name: string): string {
  // Spark replaces its variables before it parses, and a name has no escapes.
  if (name.includes('${')) {
    throw new Obstacle(`the name "${name}"`);
  }
  return quoteName(name);
}

/** Printable ASCII only, and with no `$`, which could begin a variable. */
export function textLiteral(text: string): string {
  const escape = (unit: string): string => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`;
  return `'${text.replace(/[^ -~]|[$'\\]/g, (unit) => (unit === '\\' ? '\\\\' : escape(unit)))}'`;
}

export function nullLiteral({ name, spark }: SqlType): string {
  if (spark === undefined) {
    throw new Obstacle(name === 'NULL' ? 'a NULL without a type' : `a NULL of type ${name}`);
  }
  return `CAST(NULL AS ${spark})`;
}

/** `value` is a number for a float, hexadecimal for a blob, microseconds for an interval, and otherwise DuckDB's text. */
export function literal(value: string | number, { kind, name, spark = '' }: SqlType): string {
  const text = Object.is(value, -0) ? '-0.0' : String(value);
  switch (kind) {
    case 'bool':
      return text;
    case 'int':
      return text.startsWith('-') ? `(${text}${INTEGER_SUFFIXES[spark]})` : text + INTEGER_SUFFIXES[spark];
    case 'interval':
      return `(${text}L)`;
    case 'float':
    case 'decimal':
      return `CAST('${text}' AS ${spark})`;
    case 'text':
      return textLiteral(text);
    case 'blob':
      return `X'${text}'`;
    case 'date':
    case 'timestamp':
      if (!COMMON_ERA.test(text)) {
        throw new Obstacle(`the ${kind} ${text}`);
      }
      return `${spark} '${text}'`;
    default:
      throw new Obstacle(`a constant of type ${name}`);
  }
}
