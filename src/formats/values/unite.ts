// The type that holds the values of two others, for files whose schemas differ harmlessly.
import * as arrow from '../../core/arrow.js';
import { DataType, Field, Type } from '../../core/arrow.js';
import { floatFormatOf, listItemOf, typeOf } from '../../core/columnar/field.js';
import { isWidening } from '../../core/columnar/floats.js';
import { childFields } from '../../core/columnar/gather.js';
import { plainField } from '../../core/columnar/plain.js';
import { parseTypeText, typeText } from './type-text.js';

function uniteIntegers(a: arrow.Int, b: arrow.Int): string {
  const isSigned = a.isSigned || b.isSigned;
  const bits = Math.max(...[a, b].map((type) => type.bitWidth * (isSigned && !type.isSigned ? 2 : 1)));
  return bits > 64 ? 'decimal(20, 0)' : `${isSigned ? '' : 'u'}int${bits}`;
}

function uniteNumbers(a: Field, b: Field): string | undefined {
  const [first, second] = [typeOf(a), typeOf(b)];
  if (DataType.isInt(first) && DataType.isInt(second)) {
    return uniteIntegers(first, second);
  }
  if (DataType.isDecimal(first) && DataType.isDecimal(second)) {
    const scale = Math.max(first.scale, second.scale);
    return `decimal(${scale + Math.max(first.precision - first.scale, second.precision - second.scale)}, ${scale})`;
  }
  // pandas makes floats of an integer column that has a null. An integer that float64 lacks becomes a bad row.
  const [one, other] = [a, b].map((field) => (DataType.isInt(field.type) ? 'float64' : floatFormatOf(field)));
  return (
    one &&
    other &&
    ([one, other].find((wide) => isWidening(one, wide) && isWidening(other, wide)) ?? 'float32')
  );
}

/** Members by name, in the order first seen. One that a side lacks is nullable. */
export function uniteMembers(
  a: readonly Field[],
  b: readonly Field[],
  onClash: (one: Field, other: Field) => Field | undefined = () => undefined,
): Field[] | undefined {
  const [ours, theirs] = [a, b].map((fields) => new Map(fields.map((field) => [field.name, field])));
  const united = [...new Set([...ours.keys(), ...theirs.keys()])].map((name) => {
    const [one, other] = [ours.get(name), theirs.get(name)];
    return one && other
      ? (uniteFields(one, other) ?? onClash(one, other))
      : (one ?? other)?.clone({ nullable: true });
  });
  return united.includes(undefined) ? undefined : (united as Field[]);
}

function uniteTypes(a: Field, b: Field): DataType | undefined {
  const [first, second] = [typeOf(a), typeOf(b)];
  const [item, otherItem] = [listItemOf(a), listItemOf(b)];
  if (item && otherItem) {
    const united = uniteFields(item, otherItem);
    const isFixed =
      DataType.isFixedSizeList(first) &&
      DataType.isFixedSizeList(second) &&
      first.listSize === second.listSize;
    return united && (isFixed ? new arrow.FixedSizeList(first.listSize, united) : new arrow.List(united));
  }
  if (first.typeId === second.typeId && (first.typeId === Type.Struct || first.typeId === Type.Map)) {
    const members = uniteMembers(childFields(first), childFields(second));
    return (
      members && (first.typeId === Type.Map ? new arrow.Map_(members[0] as never) : new arrow.Struct(members))
    );
  }
  if (DataType.isTimestamp(first) && DataType.isTimestamp(second)) {
    const zone = first.timezone === second.timezone ? first.timezone : 'UTC';
    return !first.timezone === !second.timezone
      ? new arrow.Timestamp(Math.max(first.unit, second.unit), zone)
      : undefined;
  }
  if (DataType.isTime(first) && DataType.isTime(second)) {
    return first.unit > second.unit ? first : second;
  }
  const text = first.typeId === Type.Utf8 && second.typeId === Type.Utf8 ? 'string' : uniteNumbers(a, b);
  return text === undefined ? undefined : (parseTypeText('', text)?.type as DataType | undefined);
}

/** A field that `castBetween` reaches from both without rounding. Undefined when there is none. */
export function uniteFields(a: Field, b: Field): Field | undefined {
  const nullable = a.nullable || b.nullable;
  const [one, other] = [a, b].map(plainField);
  const areSame = typeText(one.clone({ nullable })) === typeText(other.clone({ nullable }));
  if (areSame || typeOf(a).typeId === Type.Null || typeOf(b).typeId === Type.Null) {
    return (typeOf(a).typeId === Type.Null ? b : a).clone({ nullable });
  }
  const type = uniteTypes(one, other);
  return type && new Field(a.name, type, nullable);
}
