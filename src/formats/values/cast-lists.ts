// Casts between lists and between structs, which cast their items and members as whole columns.
import { type Data, DataType, type Field, Type } from '../../core/arrow.js';
import { hasNulls, isNull, itemsOf, itemStart, rowOfItem } from '../../core/columnar/column.js';
import { floatFormatOf, typeName, typeOf } from '../../core/columnar/field.js';
import { childFields, gather, nullColumn, type Span } from '../../core/columnar/gather.js';
import type { Refuse } from '../../core/contracts/bad-rows.js';
import { formatCount } from '../../core/text/units.js';
import { type Cast, checking, columnLike, refuseFaults } from './cast-base.js';

export function listLength(data: Data, row: number): number {
  return itemStart(data, row + 1) - itemStart(data, row);
}

/** Where each row starts in `itemsOf(data)`. */
export function itemOffsets(data: Data): Int32Array {
  return new Int32Array(data.length + 1).map((_, row) => itemStart(data, row) - itemStart(data, 0));
}

/** Blames a fault in an item of a list, or in a `member` of a struct, on its row. What lies under a null is ignored. */
export function refuseParent(data: Data, member: Field, refuse: Refuse): Refuse {
  const isMember = data.typeId === Type.Struct;
  return (at, reason, remedy) => {
    const row = isMember ? at : rowOfItem(data, at);
    if (!isNull(data, row)) {
      const part = isMember
        ? `member "${member.name}"`
        : `item ${at + itemStart(data, 0) - itemStart(data, row)}`;
      refuse(row, `${part}: ${reason}`, remedy);
    }
  };
}

/** A link for `chain`, for items that cannot be null. */
export function withoutNulls(reason: string, remedy?: string): Cast {
  return {
    apply(data: Data, refuse: Refuse): Data {
      for (let row = 0; hasNulls(data) && row < data.length; row++) {
        if (isNull(data, row)) {
          refuse(row, reason, remedy);
        }
      }
      return data;
    },
  };
}

/** A link for `chain`, for a field that holds `limit` bytes or items at most. `what` says which, for messages. */
export function withinLength(limit: number, what: string, label: string, remedy?: string): Cast {
  const fault = (length: number): string | undefined =>
    length > limit ? `${formatCount(length)} ${what}, but ${label} holds ${formatCount(limit)}` : undefined;
  return checking((data) => (row) => fault(listLength(data, row)), remedy);
}

/** Gives every row `size` items. Rows of another length, which are null or refused, get placeholders. */
function padItems(data: Data, items: Data, size: number): Data {
  const offsets = itemOffsets(data);
  if (offsets.every((offset, row) => offset === row * size)) {
    return items;
  }
  const filler: Span = { data: nullColumn(items.type, size), start: 0, end: size };
  const spans = Array.from(offsets.subarray(0, -1), (start, row) =>
    listLength(data, row) === size ? { data: items, start, end: start + size } : filler,
  );
  return gather(items.type, spans);
}

/** From a list or map of any layout. Items that `item` leaves alone are not copied. `label` names the field. */
export function castLists(item: Cast | undefined, to: Field, label?: string): Cast | undefined {
  const type = typeOf(to);
  const [member] = childFields(type);
  const apply = (data: Data, refuse: Refuse): Data => {
    const castItems = (): Data => (item as Cast).apply(itemsOf(data), refuseParent(data, member, refuse));
    if (!DataType.isFixedSizeList(type)) {
      return columnLike(data, type, { offsets: itemOffsets(data), children: [castItems()] });
    }
    const parts = label && floatFormatOf(member) ? 'dimensions' : 'items';
    const wanted = label ? `${label} has ${type.listSize}` : `the type is ${typeName(to)}`;
    const test = (row: number): string | undefined =>
      listLength(data, row) === type.listSize
        ? undefined
        : `${listLength(data, row)} ${parts}, but ${wanted}`;
    refuseFaults(data, test, refuse);
    return columnLike(data, type, { children: [padItems(data, castItems(), type.listSize)] });
  };
  return item && { ...item, apply };
}

type ChooseCast = (from: Field, to: Field) => Cast | undefined;

/** Members match by name, but a map's key and value by their place. One that `from` lacks is null. */
export function castStructs(from: Field, to: Field, choose: ChooseCast, isEntry = false): Cast | undefined {
  const [sources, members] = [childFields(typeOf(from)), childFields(typeOf(to))];
  const places = members.map(({ name }, index) =>
    isEntry ? index : sources.findIndex((source) => source.name === name),
  );
  const casts = members.map(
    (member, index) => sources[places[index]] && choose(sources[places[index]], member),
  );
  if (casts.filter(Boolean).length !== sources.length) {
    return undefined;
  }
  return {
    lossy: casts.some((cast) => cast?.lossy),
    conversion: casts.find((cast) => cast?.conversion)?.conversion,
    apply(data: Data, refuse: Refuse): Data {
      const children = members.map(
        (member, index) =>
          casts[index]?.apply(data.children[places[index]], refuseParent(data, member, refuse)) ??
          nullColumn(typeOf(member), data.length),
      );
      return columnLike(data, typeOf(to), { children });
    },
  };
}
