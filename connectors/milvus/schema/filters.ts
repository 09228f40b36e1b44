// The forms in which Milvus's filters compare decimals and times rightly, and how to write such a filter.
//
// Text is compared byte by byte, so "9" is above "10", and a time with fewer decimals, an offset or a space for its
// `T` matches the wrong rows in silence. A number has one order, and Milvus refuses to compare it with text.
import type { Field } from 'vecferry/connector';
import {
  columnFromText,
  countedUnit,
  DataType,
  fitsDouble,
  listItemOf,
  numbersOf,
  plainField,
  textReader,
  typeOf,
} from 'vecferry/connector';
import type { Collection, MilvusField } from './collection.js';
import type { FieldType, Kind } from './field-type.js';

/** Says whether a field must hold decimals and times as text, because those who read or import it expect that. */
export type KeepsText = (field: string) => boolean;

/** For a collection that takes the place of `earlier`, or is compared with it. */
export function textFieldsOf(earlier: Collection | undefined): KeepsText {
  return (name) =>
    earlier?.fields.some((field) => field.name === name && (field.element ?? field.kind) === 'varchar') ??
    false;
}

function numberKind(value: Field, isKey: boolean): Kind | undefined {
  const type = typeOf(value);
  if (DataType.isDecimal(type) && fitsDouble(value)) {
    // A key cannot be a double.
    return isKey ? (type.scale === 0 ? 'int64' : undefined) : 'double';
  }
  return countedUnit(value) === undefined ? undefined : 'int64';
}

/**
 * Turns the text that a plain `column` of decimals or times would become into a number that holds it exactly.
 * `filler` replaces its nulls: one such as `n/a` needs the text.
 */
export function comparableType(type: FieldType, column: Field, isKey: boolean, filler: unknown): FieldType {
  const value = listItemOf(column) ?? column;
  const kind = (type.element ?? type.kind) === 'varchar' ? numberKind(value, isKey) : undefined;
  const texts = [filler].flat().filter((item) => typeof item === 'string');
  if (!kind || columnFromText(value, texts, () => {}).nullCount > 0) {
    return type;
  }
  return type.element ? { ...type, element: kind, maxLength: undefined } : { kind };
}

/** One sentence on how to filter on a decimal or a time, with an example that works. Undefined for other columns. */
export function filterHint(declared: Field, { name, kind }: MilvusField): string | undefined {
  const column = plainField(declared);
  const type = typeOf(column);
  const isNumber = /^(int\d+|float|double)$/.test(kind);
  const unit = countedUnit(column);
  if (!isNumber && kind !== 'varchar') {
    return undefined;
  }
  if (DataType.isDecimal(type)) {
    const example = type.scale > 0 ? `9.${'9'.padEnd(type.scale, '0')}` : '10';
    return isNumber
      ? `filter on ${name} as a number: ${name} > ${kind.startsWith('int') ? '10' : '9.99'}`
      : `${name} is text, on which < and > go wrong; filter with == and every decimal: ${name} == "${example}"`;
  }
  if (unit === undefined || DataType.isDuration(type)) {
    return unit && isNumber ? `filter on ${name} as ${unit}: ${name} > 90` : undefined;
  }
  const data = columnFromText(column, [DataType.isTime(type) ? '12:00' : '2024-01-01'], () => {});
  const text = textReader(column, data)(0);
  return isNumber
    ? `filter on ${name} as ${unit}: ${name} >= ${numbersOf(data)[0]} means from ${text.replace(/\.0+/, '')} on`
    : `filter on ${name} as text, spelled exactly like this: ${name} >= "${text}"`;
}
