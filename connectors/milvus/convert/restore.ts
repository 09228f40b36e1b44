// From a field's stored form back to the type that its column came with: the inverse of choose.ts.
import { type Data, DataType, Field, Int32, Int64, List, Type } from '../../../src/core/arrow.js';
import {
  bytesReader,
  hasNulls,
  isNull,
  itemsOf,
  makeColumn,
  offsetsOf,
  validityOf,
  valueBytes,
} from '../../../src/core/columnar/column.js';
import { floatFormatOf, isJson, listItemOf, typeName, typeOf } from '../../../src/core/columnar/field.js';
import { childFields } from '../../../src/core/columnar/gather.js';
import { plainField } from '../../../src/core/columnar/plain.js';
import type { Refuse } from '../../../src/core/contracts/bad-rows.js';
import { canonicalJson } from '../../../src/formats/json/exact.js';
import { isValidJson, splitMembers } from '../../../src/formats/json/split.js';
import { jsonTextReader } from '../../../src/formats/json/write.js';
import { type Cast, castBetween, castLists, textsOf } from '../../../src/formats/values/cast.js';
import { columnFromJson, columnFromText } from '../../../src/formats/values/from-text.js';
import { typeText } from '../../../src/formats/values/type-text.js';
import { type ColumnOrigin, declaredField, originOf } from '../../../src/store/origins.js';
import type { MilvusField } from '../schema/collection.js';
import { storedField } from '../types.js';
import type { CastTarget } from './cast.js';
import { chooseCast } from './choose.js';
import { constantColumn } from './constant.js';
import { castToBool, castToInteger } from './numbers.js';
import { needsWrapper, WRAPPER } from './text.js';

const REMEDY = 'mend the row in Milvus, or read the stored types with source.stored_types: true';
const COUNTED: readonly Type[] = [Type.Timestamp, Type.Date, Type.Time, Type.Duration];

function texts(data: Data): (string | null)[] {
  const read = bytesReader(data);
  return textsOf(data, (row) => read(row).toString());
}

function fromJson(to: Field, isWrapped: boolean): Cast {
  const unwrap = (text: string): string | undefined =>
    text.startsWith('{') ? new Map(splitMembers(text)).get(WRAPPER) : undefined;
  return {
    apply(data: Data, refuse: Refuse): Data {
      const values = texts(data).map((text, row) => {
        const whole = text !== null && isValidJson(text) ? text.trim() : undefined;
        const value = whole !== undefined && isWrapped ? unwrap(whole) : whole;
        if (text !== null && value === undefined) {
          refuse(row, `the JSON does not hold a value of type ${typeName(to)}`);
        }
        return value ?? null;
      });
      return columnFromJson(to, values, refuse);
    },
  };
}

/** A time that was stored as a count of its unit. */
function fromCount(from: Field, to: Field, destination: CastTarget): Cast | undefined {
  const type = typeOf(to);
  const isWide = type.ArrayType === BigInt64Array;
  const cast = castToInteger(from, new Field('', isWide ? new Int64() : new Int32(), true), destination);
  const apply: Cast['apply'] = (data, refuse) => {
    const values = cast?.apply(data, refuse).values as Int32Array;
    return makeColumn(type, data.length, { validity: validityOf(data), values });
  };
  return cast && { apply };
}

function bytesFromVector(to: Field): Cast {
  return {
    apply(data: Data): Data {
      const values = valueBytes(itemsOf(data));
      const offsets = DataType.isBinary(to.type)
        ? new Int32Array(data.length + 1).map((_, row) => row * data.stride)
        : undefined;
      return makeColumn(typeOf(to), data.length, { validity: validityOf(data), offsets, values });
    },
  };
}

function mapFromSparse(from: Field, to: Field, destination: CastTarget): Cast | undefined {
  const entryType = typeOf(childFields(typeOf(to))[0]);
  const [keys, values] = childFields(typeOf(from)).map((list, member) => {
    const item = childFields(entryType)[member];
    const cast = inverse(listItemOf(list) as Field, item, destination);
    return cast && castLists(cast, list.clone({ type: new List(item) }));
  });
  if (!keys || !values) {
    return undefined;
  }
  return {
    apply(data: Data, refuse: Refuse): Data {
      const lists = [keys, values].map((cast, member) => cast.apply(data.children[member], refuse));
      const children = lists.map((list) => list.children[0]);
      const entries = makeColumn(entryType, children[0].length, { children });
      const parts = { validity: validityOf(data), offsets: offsetsOf(lists[0]), children: [entries] };
      return makeColumn(typeOf(to), data.length, parts);
    },
  };
}

function inverse(from: Field, to: Field, destination: CastTarget): Cast | undefined {
  const stored = typeOf(from).typeId;
  const { typeId } = typeOf(to);
  const [fromItem, item] = [listItemOf(from), listItemOf(to)];
  if (stored === Type.Utf8) {
    if (typeId === Type.Utf8 && (isJson(from) || !isJson(to))) {
      return { apply: (data) => data };
    }
    return isJson(from)
      ? fromJson(to, destination.wraps ?? false)
      : { apply: (data, refuse) => columnFromText(to, texts(data), refuse) };
  }
  if (fromItem && item) {
    const cast = inverse(fromItem, item, destination);
    return cast && castLists(cast, to);
  }
  if (stored === Type.FixedSizeList && [Type.Binary, Type.FixedSizeBinary].includes(typeId)) {
    return bytesFromVector(to);
  }
  if (stored === Type.Struct && typeId === Type.Map) {
    return mapFromSparse(from, to, destination);
  }
  if (COUNTED.includes(typeId)) {
    return fromCount(from, to, destination);
  }
  if (typeId === Type.Int || typeId === Type.Bool) {
    return typeId === Type.Int ? castToInteger(from, to, destination) : castToBool(from);
  }
  // A decimal that was rounded to a float is gone.
  return floatFormatOf(from) && typeId === Type.Decimal ? undefined : castBetween(from, to);
}

function findChanges(stored: Field, before: Data, after: Data, found: (row: number) => void): void {
  const isVector = before.typeId === Type.FixedSizeList;
  if (isVector && valueBytes(itemsOf(before)).equals(valueBytes(itemsOf(after)))) {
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
 * Undefined when the type cannot be restored. The cast refuses a value that would change if it were stored again, such
 * as a time that someone spelled another way, because a copy of the collection must hold what this one does.
 */
export function chooseRestore(declared: Field, field: MilvusField, at: CastTarget): Cast | undefined {
  const destination = { ...at, wraps: field.origin?.wrapped ?? false };
  const stored = storedField(declared.name, field);
  const to = plainField(declared);
  const isSame = typeText(stored) === typeText(to.clone({ nullable: true }));
  const cast: Cast | undefined = isSame ? { apply: (data) => data } : inverse(stored, to, destination);
  const forward = chooseCast(to, field, destination);
  if (!cast || !forward) {
    return undefined;
  }
  return {
    apply(data: Data, refuse: Refuse): Data {
      const refuseRow: Refuse = (row, reason) => refuse(row, reason, REMEDY);
      const restored = cast.apply(data, refuseRow);
      for (let row = 0; !declared.nullable && hasNulls(data) && row < data.length; row++) {
        if (isNull(data, row)) {
          refuseRow(row, `null, but the column came as ${typeText(declared)}`);
        }
      }
      if (restored !== data) {
        const again = forward.apply(restored, () => {});
        findChanges(stored, data, again, (row) =>
          refuseRow(row, `the stored value would change if it were read as ${typeName(declared)}`),
        );
      }
      return restored;
    },
  };
}

/**
 * The record of a column's name and type that a new field keeps. `earlier` is the record of the field that the column
 * was read from. `filler` replaces its nulls, and may be no value of the column's type.
 */
export function recordOrigin(
  declared: Field,
  field: MilvusField,
  destination: CastTarget,
  earlier: ColumnOrigin | undefined,
  filler: unknown,
): ColumnOrigin {
  const wrapped = field.kind === 'json' && needsWrapper(plainField(declared), destination);
  if (earlier) {
    return wrapped ? { ...earlier, wrapped } : earlier;
  }
  const column = declared.clone({ nullable: declared.nullable || field.nullable });
  const origin = originOf(column, wrapped);
  const restore = declaredField(origin) && chooseRestore(column, { ...field, origin }, destination);
  let comesBack = restore !== undefined;
  if (restore && filler !== undefined) {
    const fill = constantColumn(filler, field, destination, `target.nulls.${declared.name}`);
    restore.apply(fill, () => (comesBack = false));
  }
  return comesBack ? origin : { ...origin, type: undefined, extension: undefined };
}
