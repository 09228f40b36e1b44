// From the form in which a store holds a column back to the type that the column came with.
import { type Data, type Field, Type } from '../../core/arrow.js';
import { itemsOf, valueBytes } from '../../core/columnar/column.js';
import { floatFormatOf, isJson, listItemOf, typeName } from '../../core/columnar/field.js';
import { plainField } from '../../core/columnar/plain.js';
import type { Refuse } from '../../core/contracts/bad-rows.js';
import { canonicalJson } from '../json/exact.js';
import { jsonTextReader } from '../json/write.js';
import { type Cast, chain, UNCHANGED } from './cast-base.js';
import { pack, unpack } from './cast-bytes.js';
import { castLists, withoutNulls } from './cast-lists.js';
import { mapFromSparse } from './cast-sparse.js';
import { validJson } from './cast-text.js';
import { castCounts } from './cast-times.js';
import { castBetween } from './cast.js';
import { typeText } from './type-text.js';

function inverse(from: Field, to: Field): Cast | undefined {
  const [fromItem, item] = [listItemOf(from), listItemOf(to)];
  if (fromItem && item && typeName(from) !== typeName(to)) {
    return castLists(inverse(fromItem, item), to);
  }
  if (fromItem && [Type.Binary, Type.FixedSizeBinary].includes(to.typeId)) {
    return chain(pack(from), to.typeId === Type.Binary ? UNCHANGED : unpack(to));
  }
  if (from.typeId === Type.Struct && to.typeId === Type.Map) {
    return mapFromSparse(to);
  }
  if (isJson(from) && to.typeId !== Type.Utf8) {
    return chain(validJson(), castBetween(from, to));
  }
  // A decimal that was rounded to a float is gone.
  const isGone = to.typeId === Type.Decimal && floatFormatOf(from) && castBetween(to, from)?.lossy;
  return isGone ? undefined : (castCounts(from, to) ?? castBetween(from, to));
}

function findChanges(stored: Field, before: Data, after: Data, found: (row: number) => void): void {
  if (
    before.typeId === Type.FixedSizeList &&
    valueBytes(itemsOf(before)).equals(valueBytes(itemsOf(after)))
  ) {
    return;
  }
  const [old, now] = [jsonTextReader(stored, before), jsonTextReader(stored, after)];
  for (let row = 0; row < before.length; row++) {
    const [one, other] = [old(row), now(row)];
    if (one !== other && !(isJson(stored) && canonicalJson(one) === canonicalJson(other))) {
      found(row);
    }
  }
}

/**
 * Undefined when the type cannot be restored. `forward` is how the store took the column, and `unwrap` undoes any form
 * of the store's own. The cast refuses a value that would change if it were stored again, such as a time that someone
 * spelled another way, because a copy of a collection must hold what the collection does.
 */
export function castBack(
  stored: Field,
  declared: Field,
  forward: Cast | undefined,
  remedy: string,
  unwrap: Cast = UNCHANGED,
): Cast | undefined {
  const nulls = declared.nullable
    ? UNCHANGED
    : withoutNulls(`null, but the column came as ${typeText(declared)}`);
  const cast = chain(nulls, unwrap, inverse(stored, plainField(declared)));
  if (!cast || !forward) {
    return undefined;
  }
  const changed = `the stored value would change if it were read as ${typeName(declared)}`;
  return {
    apply(data: Data, refuse: Refuse): Data {
      const restored = cast.apply(data, (row, reason) => refuse(row, reason, remedy));
      if (restored !== data) {
        const again = forward.apply(restored, () => {});
        findChanges(stored, data, again, (row) => refuse(row, changed, remedy));
      }
      return restored;
    },
  };
}
