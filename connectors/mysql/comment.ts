// The column comment that remembers what a column was before it came to MySQL.
//   vecferry:1 timestamp[ns, Europe/Paris] not null
//   vecferry:1 "a name that MySQL does not allow": string
//   vecferry:1z BASE64     the same, deflated, when it would not fit
import { deflateRawSync, inflateRawSync } from 'node:zlib';
import type { Field } from '../../src/core/arrow.js';
import { parseTypeText, typeText } from '../../src/formats/values/type-text.js';

/** Also the whole comment of a table that vecferry created. */
export const MARK = 'vecferry:1';

const MAX_LENGTH = 1024;

/** Undefined when the type is too long for a comment. */
export function typeComment(field: Field, columnName: string): string | undefined {
  const name = field.name === columnName ? '' : `${JSON.stringify(field.name)}: `;
  // Comments cannot hold emoji. One can only occur in a quoted name, where JSON's escapes serve.
  const text = (name + typeText(field)).replace(/[\ud800-\udfff]/g, (half) =>
    JSON.stringify(half).slice(1, -1),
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
    const named = /^("(?:[^"\\]|\\.)*"): (.*)$/s.exec(text);
    const field = parseTypeText(named ? (JSON.parse(named[1]) as string) : columnName, named?.[2] ?? text);
    return mark === MARK || mark === `${MARK}z` ? field : undefined;
  } catch {
    return undefined;
  }
}
