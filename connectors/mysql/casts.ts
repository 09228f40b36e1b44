// Casts between a column's Arrow type and its wire field, the Arrow form of the value that MySQL sends and takes. They
// are those of formats/values/cast.ts, and some that only make sense for MySQL.
import type { Cast, Data, Field, Refuse } from 'vecferry/connector';
import {
  bytesColumn,
  castBetween,
  castByText,
  castCounts,
  castUnits,
  castUtf8,
  chain,
  checking,
  columnFromText,
  DataType,
  floatFormatOf,
  gatherRows,
  isJson,
  isNested,
  listItemOf,
  nullColumn,
  pack,
  packedItemOf,
  parseJsonVectors,
  TEXT,
  textReader,
  textsOf,
  Type,
  typeName,
  typeOf,
  UNCHANGED,
  unpack,
  validJson,
} from 'vecferry/connector';

function nestedFromText(to: Field): Cast {
  const [type, item] = [typeOf(to), listItemOf(to)];
  const general = { ...castByText(TEXT, to), conversion: undefined };
  if (!item || !DataType.isFixedSizeList(type) || floatFormatOf(item) !== 'float32') {
    return general;
  }
  return {
    apply(data: Data, refuse: Refuse): Data {
      const { vectors, left } = parseJsonVectors(data, type, type.listSize);
      if (left.length === 0) {
        return vectors;
      }
      const texts = gatherRows(data.type, left.length, (place) => [data, left[place]]);
      const others = general.apply(texts, (place, reason) => refuse(left[place], reason));
      let place = 0;
      return gatherRows(type, data.length, (row) =>
        left[place] === row ? [others, place++] : [vectors, row],
      );
    },
  };
}

/** Between a SET's text and a list of its members. */
export function setCast(from: Field, to: Field): Cast | undefined {
  if (typeName(to) === 'list<string>') {
    const asJson = (text: string | null): string | null => text && JSON.stringify(text.split(','));
    const texts = (data: Data): (string | null)[] =>
      textsOf(data, textReader(from, data)).map((text) => (text === '' ? '[]' : asJson(text)));
    return { apply: (data, refuse) => columnFromText(to, texts(data), refuse) };
  }
  if (typeName(from) !== 'list<string>') {
    return undefined;
  }
  return {
    conversion: 'stored as the members of a SET',
    apply(data: Data, refuse: Refuse): Data {
      const read = textReader(from, data);
      const join = (row: number): string => {
        const members = JSON.parse(read(row)) as (string | null)[];
        if (members.some((member) => !member || member.includes(','))) {
          refuse(row, 'a member of a SET cannot be null or empty, or hold a comma');
        }
        return members.join();
      };
      return bytesColumn(textsOf(data, join));
    },
  };
}

/** Both fields are plain. Undefined when the types have no values in common. */
export function castFor(from: Field, to: Field): Cast | undefined {
  const isPacked = (field: Field): boolean =>
    packedItemOf(field) !== undefined || field.typeId === Type.FixedSizeBinary;
  if (typeName(from) === typeName(to) || from.typeId === Type.Null) {
    return castBetween(from, to);
  }
  if (to.typeId === Type.Null) {
    const check = checking(() => () => 'the column has the type null, but this row holds a value');
    return chain(check, { apply: (data) => nullColumn(typeOf(to), data.length) });
  }
  if (to.typeId === Type.Binary) {
    return isPacked(from) ? pack(from) : chain(castFor(from, isJson(from) ? from : TEXT), castUtf8(to));
  }
  if (from.typeId === Type.Binary) {
    return isPacked(to) ? unpack(to) : chain(castUtf8(TEXT), castFor(TEXT, to));
  }
  if (from.typeId === Type.Utf8 && isNested(to)) {
    return nestedFromText(to);
  }
  if (from.typeId === Type.Utf8 && to.typeId === Type.Utf8) {
    return isJson(to) ? validJson() : UNCHANGED;
  }
  // A date in an integer column is more likely 20240102 than a count of days.
  const isCount =
    [from, to].some((field) => typeName(field) === 'int64') && ![from.typeId, to.typeId].includes(Type.Date);
  return (isCount ? castCounts(from, to) : castUnits(from, to)) ?? castBetween(from, to);
}
