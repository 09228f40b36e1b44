// Casts to arrays and dense vectors: the items are cast as one column, then the lengths are checked.
import { type Data, DataType, Field, List, Type, Uint8 } from '../../../src/core/arrow.js';
import {
  hasNulls,
  isNull,
  itemsOf,
  itemStart,
  makeColumn,
  offsetsOf,
  rowOfItem,
  validityOf,
} from '../../../src/core/columnar/column.js';
import { typeOf } from '../../../src/core/columnar/field.js';
import { childFields, gather, nullColumn, type Span } from '../../../src/core/columnar/gather.js';
import type { Refuse } from '../../../src/core/contracts/bad-rows.js';
import { formatCount } from '../../../src/core/text/units.js';
import type { Cast } from '../../../src/formats/values/cast.js';
import { type FieldType, MAX_ARRAY_ITEMS } from '../schema/field-type.js';
import { vectorWidth } from '../types.js';
import { type CastTarget, forEachValue } from './cast.js';

const AS_JSON = 'store the column as json (target.types)';
export const BYTE_ITEM = new Field('item', new Uint8(), true);

export function listLength(data: Data, row: number): number {
  return itemStart(data, row + 1) - itemStart(data, row);
}

/** Casts the items of all rows. A null item is refused; whatever lies under a null row is ignored. */
export function castItems(data: Data, cast: Cast, refuse: Refuse, items: Data = itemsOf(data)): Data {
  const refuseItem: Refuse = (item, reason, remedy) => {
    const row = rowOfItem(data, item);
    if (!isNull(data, row)) {
      refuse(row, `item ${item - (itemStart(data, row) - itemStart(data, 0))}: ${reason}`, remedy);
    }
  };
  for (let item = 0; hasNulls(items) && item < items.length; item++) {
    if (isNull(items, item)) {
      refuseItem(item, 'null, which Milvus does not allow inside an array or vector', AS_JSON);
    }
  }
  return cast.apply(items, refuseItem);
}

export function castToArray(item: Cast, type: FieldType, stored: Field, { label }: CastTarget): Cast {
  const { capacity = MAX_ARRAY_ITEMS } = type;
  const remedy = capacity < MAX_ARRAY_ITEMS ? 'raise max_capacity in Milvus' : AS_JSON;
  return {
    ...item,
    apply(data: Data, refuse: Refuse): Data {
      forEachValue(data, (row) => {
        const length = listLength(data, row);
        if (length > capacity) {
          refuse(row, `${formatCount(length)} items, but ${label} holds ${formatCount(capacity)}`, remedy);
        }
      });
      const offsets = new Int32Array(data.length + 1).map(
        (_, row) => itemStart(data, row) - itemStart(data, 0),
      );
      const children = [castItems(data, item, refuse)];
      return makeColumn(typeOf(stored), data.length, { validity: validityOf(data), offsets, children });
    },
  };
}

/** Shows a binary column as the list of bytes that it is, without a copy. */
function asByteLists(data: Data): Data {
  const values = data.values as Uint8Array;
  const offsets = DataType.isBinary(data.type)
    ? offsetsOf(data)
    : new Int32Array(data.length + 1).map((_, row) => row * data.stride);
  const children = [makeColumn(typeOf(BYTE_ITEM), values.length, { values })];
  return makeColumn(new List(BYTE_ITEM), data.length, { validity: validityOf(data), offsets, children });
}

/** Gives every row `width` items: rows of another length, null or refused, get placeholders. */
function padItems(data: Data, items: Data, type: DataType, width: number): Data {
  const first = itemStart(data, 0);
  let row = 0;
  while (row < data.length && listLength(data, row) === width) {
    row++;
  }
  if (row === data.length) {
    return items;
  }
  const filler: Span = { data: nullColumn(type, width), start: 0, end: width };
  const spans = Array.from({ length: data.length }, (_, index): Span => {
    const start = itemStart(data, index) - first;
    return listLength(data, index) === width ? { data: items, start, end: start + width } : filler;
  });
  return gather(type, spans);
}

export function castToDenseVector(item: Cast, type: FieldType, stored: Field, { label }: CastTarget): Cast {
  const width = vectorWidth(type);
  const dimsAnItem = type.kind === 'binary_vector' ? 8 : 1;
  return {
    ...item,
    apply(column: Data, refuse: Refuse): Data {
      const isBytes = column.typeId === Type.Binary || column.typeId === Type.FixedSizeBinary;
      const data = isBytes ? asByteLists(column) : column;
      forEachValue(data, (row) => {
        const length = listLength(data, row);
        if (length !== width) {
          refuse(row, `${dimsAnItem * length} dimensions, but ${label} has ${dimsAnItem * width}`);
        }
      });
      const itemType = typeOf(childFields(typeOf(stored))[0]);
      const items = padItems(data, castItems(data, item, refuse), itemType, width);
      return makeColumn(typeOf(stored), data.length, { validity: validityOf(data), children: [items] });
    },
  };
}
