// Numbers as people write them, with either decimal mark and with grouped thousands.
import { isJsonValue } from '../../src/formats/json/scan.js';

export type DecimalMark = 'point' | 'comma';

export const INTEGER = /^-?(?:0|[1-9]\d*)$/;
export const NON_FINITE = /^(?:nan|[+-]?inf(?:inity)?)$/i;

// A leading zero or plus marks a code, such as 007 or a telephone number.
const PLAIN = {
  point: /^-?(?:(?:0|[1-9]\d*)(?:\.\d+)?|\.\d+)(?:e[+-]?\d{1,3})?$/i,
  comma: /^-?(?:0|[1-9]\d*)(?:,\d+)?(?:e[+-]?\d{1,3})?$/i,
};
const GROUPED = {
  point: /^-?[1-9]\d{0,2}([,'\u00a0\u202f ])\d{3}(?:\1\d{3})*(?:\.\d+)?$/,
  comma: /^-?[1-9]\d{0,2}([.'\u00a0\u202f ])\d{3}(?:\1\d{3})*(?:,\d+)?$/,
};

/** The number with a point and no groups, or undefined if with this mark the text is not one. */
export function numberText(text: string, mark: DecimalMark): string | undefined {
  const separator = PLAIN[mark].test(text) ? '' : GROUPED[mark].exec(text)?.[1];
  const plain = separator ? text.replaceAll(separator, '') : text;
  return separator === undefined ? undefined : mark === 'comma' ? plain.replace(',', '.') : plain;
}

/** Whether a field is a number or a list, and so unlikely to be a column's name. */
export function looksLikeValue(field: string): boolean {
  const text = field.trim();
  return PLAIN.point.test(text) || PLAIN.comma.test(text) || (text.startsWith('[') && isJsonValue(text));
}
