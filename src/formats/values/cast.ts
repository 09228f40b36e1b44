// Casts between plain Arrow types. A value arrives exactly or its row is refused; only a float that is
// narrowed may change, and such a cast says so.
//
// `castBetween` has the casts that need no guess. A store adds those whose meaning it records or documents: a time as
// a count (cast-times.ts), a list as bytes (cast-bytes.ts), a map as a sparse vector (cast-sparse.ts).
import { DataType, type Field, Type } from '../../core/arrow.js';
import { listItemOf, typeOf } from '../../core/columnar/field.js';
import { childFields, nullColumn } from '../../core/columnar/gather.js';
import { type Cast, UNCHANGED } from './cast-base.js';
import { castLists, castStructs } from './cast-lists.js';
import { castNumbers } from './cast-numbers.js';
import { castByText } from './cast-text.js';
import { castUnits, hasZone } from './cast-times.js';
import { scalarTextForm } from './scalar-text.js';
import { typeText } from './type-text.js';

export * from './cast-base.js';

/** Both fields are plain. Undefined when the types have no values in common. Nullability is the caller's to check. */
export function castBetween(from: Field, to: Field): Cast | undefined {
  const [fromType, type] = [typeOf(from), typeOf(to)];
  const both = (test: (field: Field) => boolean): boolean => test(from) && test(to);
  if (typeText(from.clone({ nullable: true })) === typeText(to.clone({ nullable: true }))) {
    return UNCHANGED;
  }
  if (from.typeId === Type.Null) {
    return { apply: (data) => nullColumn(type, data.length) };
  }
  const [fromItem, item] = [listItemOf(from), listItemOf(to)];
  if (fromItem && item) {
    const sizes = [fromType, type].flatMap((list) => (DataType.isFixedSizeList(list) ? list.listSize : []));
    return new Set(sizes).size <= 1 ? castLists(castBetween(fromItem, item), to) : undefined;
  }
  if (both(({ typeId }) => typeId === Type.Map)) {
    return castLists(castStructs(childFields(fromType)[0], childFields(type)[0], castBetween, true), to);
  }
  if (both(({ typeId }) => typeId === Type.Struct)) {
    return castStructs(from, to, castBetween);
  }
  if (from.typeId === to.typeId && [Type.Timestamp, Type.Time].includes(to.typeId)) {
    return hasZone(from) === hasZone(to) ? castUnits(from, to) : undefined;
  }
  const areSpelledAlike =
    both((field) => scalarTextForm(field) === 'base64 text') ||
    both((field) => [Type.Date, Type.Timestamp].includes(field.typeId) && !hasZone(field));
  const hasText = from.typeId === Type.Utf8 || to.typeId === Type.Utf8;
  return areSpelledAlike || hasText ? castByText(from, to) : castNumbers(from, to);
}
