// The column comment that remembers what a column was before it came to MySQL.
//   vecferry:1 timestamp[ns, Europe/Paris] not null
//   vecferry:1 "a name that MySQL does not allow": string
//   vecferry:1 float32[768] {"metric":"IP"}
//   vecferry:1z BASE64     the same, deflated, when it would not fit
import { deflateRawSync, inflateRawSync } from 'node:zlib';
import type { ColumnSpec, Field } from 'vecferry/connector';
import { columnSpec, parseTypeText, storedColumnSpec, typeText, withColumnSpec } from 'vecferry/connector';
import type { Column } from './catalog.js';

/** Also the whole comment of a table that vecferry created. */
export const MARK = 'vecferry:1';

const MAX_LENGTH = 1024;
const PARTS = /^(?:("(?:[^"\\]|\\.)*"): )?(.*?)(?: (\{"(?:metric|payload)":.*\}))?$/s;

/** The part of a column's spec that MySQL has no index for, and can only pass on to the next store. */
export function recordedSpec(field: Field): ColumnSpec | undefined {
  const { metric, implied, indexes, payload } = columnSpec(field) ?? {};
  return metric ? { metric, implied, indexes } : payload ? { payload } : undefined;
}

/** Undefined when the type is too long for a comment. */
export function typeComment(field: Field, columnName: string): string | undefined {
  const name = field.name === columnName ? '' : `${JSON.stringify(field.name)}: `;
  const spec = recordedSpec(field);
  // Comments cannot hold emoji. One can only occur in a quoted name, where JSON's escapes serve.
  const text = `${name}${typeText(field)}${spec ? ` ${JSON.stringify(spec)}` : ''}`.replace(
    /[\ud800-\udfff]/g,
    (half) => JSON.stringify(half).slice(1, -1),
  );
  const forms = [`${MARK} ${text}`, `${MARK}z ${deflateRawSync(text).toString('base64')}`];
  return forms.find((form) => form.length <= MAX_LENGTH);
}

export function isTypeComment(comment: string): boolean {
  return /^vecferry:\d/.test(comment);
}

/** Undefined for other people's comments, and for one that is damaged or of a later format. */
export function recordedField(comment: string, columnName: string): Field | undefined {
  const [, mark, body = ''] = /^(\S+) (.*)$/s.exec(comment) ?? [];
  try {
    const text = mark === `${MARK}z` ? inflateRawSync(Buffer.from(body, 'base64')).toString() : body;
    const [, name, type = '', spec] = PARTS.exec(text) as (string | undefined)[];
    const field = parseTypeText(name ? (JSON.parse(name) as string) : columnName, type);
    const isKnown = field && (mark === MARK || mark === `${MARK}z`);
    return isKnown ? withColumnSpec(field, storedColumnSpec.parse(JSON.parse(spec ?? '{}'))) : undefined;
  } catch {
    return undefined;
  }
}

/** The name that a column had before it came to MySQL, which is mostly its name there. */
export function sourceName({ name, comment }: Column): string {
  return recordedField(comment, name)?.name ?? name;
}

export function commentSpec({ name, comment }: Column): ColumnSpec | undefined {
  const field = recordedField(comment, name);
  return field && columnSpec(field);
}
