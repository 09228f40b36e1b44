// Finds the values for which Lance would refuse a whole chunk, or which it would silently change.
import { type Data, type Field, Type } from '../../src/core/arrow.js';
import {
  bytesReader,
  hasNulls,
  isNull,
  itemsOf,
  itemStart,
  rowOfItem,
} from '../../src/core/columnar/column.js';
import { isJson, typeOf } from '../../src/core/columnar/field.js';
import { childFields } from '../../src/core/columnar/gather.js';
import type { Refuse } from '../../src/core/contracts/bad-rows.js';
import { canonicalJson } from '../../src/formats/json/exact.js';
import { isValidJson, unquote } from '../../src/formats/json/split.js';
import { quoteValue } from '../../src/formats/values/scalar-parse.js';

/** In valid JSON: a string and the colon that makes it a name, a number, or a brace. */
const JSON_TOKEN = /("[^"\\]*(?:\\.[^"\\]*)*")(\s*:)?|(-?\d[\d.e+-]*)|[{}]/gi;

export function holdsJson(field: Field): boolean {
  return isJson(field) || childFields(typeOf(field)).some(holdsJson);
}

/** Lance's binary JSON has 64-bit integers and doubles. */
function isHeldNumber(text: string): boolean {
  const nearest = String(Number(text));
  const isInteger = /^-?\d{1,20}$/.test(text) && BigInt(text) >= -(2n ** 63n) && BigInt(text) < 2n ** 64n;
  if (nearest === text || isInteger) {
    return true;
  }
  const unsignedZero = text.replace(/^-(?=[0.]+$)/, '');
  return Number.isFinite(Number(text)) && canonicalJson(nearest) === canonicalJson(unsignedZero);
}

/** Why Lance's binary JSON cannot keep a text's value, if it cannot. */
export function jsonFault(text: string): string | undefined {
  if (!isValidJson(text)) {
    return `${quoteValue(text)} is not JSON`;
  }
  const objects: Set<string>[] = [];
  for (const [token, string, colon, number] of text.matchAll(JSON_TOKEN)) {
    if (number && !isHeldNumber(number)) {
      return `Lance's JSON would round the number ${quoteValue(number)}`;
    }
    if (string?.includes('\\u') && /\p{Cs}/u.test(unquote(string))) {
      return "Lance's JSON cannot hold half a surrogate pair";
    }
    if (colon) {
      const names = objects[objects.length - 1];
      if (names.size === names.add(unquote(string)).size) {
        return `Lance's JSON cannot hold the member ${quoteValue(unquote(string))} twice`;
      }
    } else if (token === '{') {
      objects.push(new Set());
    } else if (token === '}') {
      objects.pop();
    }
  }
  return undefined;
}

function checkNulls(field: Field, data: Data, fileFormat: string, refuse: Refuse): void {
  const losesNulls = fileFormat === '2.0' && data.typeId === Type.Struct;
  for (let row = 0; (losesNulls || !field.nullable) && hasNulls(data) && row < data.length; row++) {
    if (isNull(data, row)) {
      const reason = field.nullable
        ? 'file format 2.0 cannot hold a null struct'
        : 'null, but the table does not allow one';
      refuse(row, reason);
    }
  }
}

/** `field` is the table's, in plain form. */
export function checkValues(field: Field, data: Data, fileFormat: string, refuse: Refuse): void {
  checkNulls(field, data, fileFormat, refuse);
  if (isJson(field)) {
    const read = bytesReader(data);
    for (let row = 0; row < data.length; row++) {
      const fault = isNull(data, row) ? undefined : jsonFault(read(row).toString());
      if (fault !== undefined) {
        refuse(row, fault, 'store the column as string, with target.types');
      }
    }
  }
  for (const [index, child] of childFields(typeOf(field)).entries()) {
    const isMember = data.typeId === Type.Struct;
    checkValues(child, isMember ? data.children[index] : itemsOf(data), fileFormat, (at, reason, remedy) => {
      const row = isMember ? at : rowOfItem(data, at);
      const part = isMember
        ? `member "${child.name}"`
        : `item ${at + itemStart(data, 0) - itemStart(data, row)}`;
      if (!isNull(data, row)) {
        refuse(row, `${part}: ${reason}`, remedy);
      }
    });
  }
}
