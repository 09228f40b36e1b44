// Casts between a column's Arrow type and its wire field, the Arrow form of the value that MySQL sends and takes. They
// are those of formats/values/cast.ts, and some that only make sense for MySQL.
import { type Data, DataType, Field, Int8, Type, Utf8 } from '../../src/core/arrow.js';
import { indexesWhere } from '../../src/core/collections/range.js';
import {
  boolAt,
  bytesColumn,
  bytesReader,
  isNull,
  makeColumn,
  numbersOf,
  offsetsOf,
  validityOf,
} from '../../src/core/columnar/column.js';
import { floatFormatOf, isJson, listItemOf, typeName, typeOf } from '../../src/core/columnar/field.js';
import { allocateValues, gatherRows, nullColumn } from '../../src/core/columnar/gather.js';
import type { Refuse } from '../../src/core/contracts/bad-rows.js';
import { isValidJson } from '../../src/formats/json/split.js';
import { type Cast, castBetween, textReader, textsOf } from '../../src/formats/values/cast.js';
import { columnFromText, isNested } from '../../src/formats/values/from-text.js';
import { quoteValue } from '../../src/formats/values/scalar-parse.js';
import { pack, packedItemOf, unpack } from './packed.js';
import { findNonUtf8 } from './read/decoder.js';
import { parseJsonVectors } from './read/json-vectors.js';

const TEXT = new Field('', new Utf8(), true);
const UNITS = ['seconds', 'milliseconds', 'microseconds', 'nanoseconds'];

export function chain(first: Cast | undefined, second: Cast | undefined): Cast | undefined {
  if (!first || !second) {
    return undefined;
  }
  const conversions = [first.conversion, second.conversion].filter(Boolean);
  return {
    lossy: first.lossy || second.lossy,
    conversion: conversions.join(', then ') || undefined,
    apply: (data, refuse) => second.apply(first.apply(data, refuse), refuse),
  };
}

/** The column with these rows made null. */
function nullifyRows(data: Data, rows: readonly number[]): Data {
  const none = nullColumn(data.type, 1);
  const gone = new Set(rows);
  return gone.size === 0
    ? data
    : gatherRows(data.type, data.length, (row) => (gone.has(row) ? [none, 0] : [data, row]));
}

/** Between text and its UTF-8 bytes. */
function utf8Cast(to: Field): Cast {
  return {
    conversion: to.typeId === Type.Binary ? 'stored as UTF-8 bytes' : undefined,
    apply(data: Data, refuse: Refuse): Data {
      const broken = to.typeId === Type.Utf8 ? findNonUtf8(data) : [];
      broken.forEach((row) => refuse(row, 'the bytes are not UTF-8 text'));
      const values = data.values as Uint8Array;
      const parts = { validity: validityOf(data), offsets: offsetsOf(data), values };
      return nullifyRows(makeColumn(typeOf(to), data.length, parts), broken);
    },
  };
}

/** MariaDB's JSON is text that was checked loosely, or not at all. */
export const checkJson: Cast = {
  apply(data: Data, refuse: Refuse): Data {
    const read = bytesReader(data);
    const isBroken = (row: number): boolean => !isNull(data, row) && !isValidJson(read(row).toString());
    const broken = indexesWhere(data.length, isBroken);
    broken.forEach((row) => refuse(row, `${quoteValue(read(row).toString())} is not JSON`));
    return nullifyRows(data, broken);
  },
};

function nestedFromText(to: Field): Cast {
  const [type, item] = [typeOf(to), listItemOf(to)];
  const parse = (data: Data, refuse: Refuse): Data =>
    columnFromText(to, textsOf(data, textReader(TEXT, data)), refuse);
  if (!item || !DataType.isFixedSizeList(type) || floatFormatOf(item) !== 'float32') {
    return { apply: parse };
  }
  return {
    apply(data: Data, refuse: Refuse): Data {
      const { vectors, left } = parseJsonVectors(data, type, type.listSize);
      if (left.length === 0) {
        return vectors;
      }
      const texts = gatherRows(data.type, left.length, (place) => [data, left[place]]);
      const others = parse(texts, (place, reason) => refuse(left[place], reason));
      let place = 0;
      return gatherRows(type, data.length, (row) =>
        left[place] === row ? [others, place++] : [vectors, row],
      );
    },
  };
}

function unitOf(field: Field): number | undefined {
  const type = typeOf(field);
  return DataType.isTimestamp(type) || DataType.isTime(type) || DataType.isDuration(type)
    ? type.unit
    : undefined;
}

/** Between units of time, or between a unit and a bare count of it. A time with no zone counts as UTC. */
function ticksCast(from: Field, to: Field): Cast | undefined {
  const kinds = [from, to].map((field) =>
    typeName(field) === 'int64' ? 'count' : typeName(field).split('[')[0],
  );
  const [fromUnit = unitOf(to), toUnit = fromUnit] = [unitOf(from), unitOf(to)];
  const isPair =
    /^(timestamp,timestamp|(time|duration),(time|duration)|count,(dur|time).*|(dur|time).*,count)$/;
  if (fromUnit === undefined || toUnit === undefined || !isPair.test(kinds.join())) {
    return undefined;
  }
  const [fromZone, zone] = [from, to].map((field) => (field.type as { timezone?: string }).timezone);
  const factor = 1000n ** BigInt(Math.abs(toUnit - fromUnit));
  const [least, most] =
    kinds[1] === 'time' ? [0n, 86_400n * 1000n ** BigInt(toUnit)] : [-(2n ** 63n), 2n ** 63n];
  const zoneNote =
    fromZone && !zone ? 'stored as the time in UTC' : zone && !fromZone ? 'taken as UTC' : undefined;
  const countNote = `${kinds[0] === 'count' ? 'taken' : 'stored'} as a count of ${UNITS[fromUnit]}`;
  return {
    conversion: kinds.includes('count') ? countNote : zoneNote,
    apply(data: Data, refuse: Refuse): Data {
      const values = allocateValues(typeOf(to), data.length) as Int32Array | BigInt64Array;
      for (let row = 0; row < data.length; row++) {
        const ticks = isNull(data, row) ? 0n : BigInt(numbersOf(data)[row]);
        const value = toUnit >= fromUnit ? ticks * factor : ticks / factor;
        const isCut = toUnit < fromUnit && value * factor !== ticks;
        if (isCut || value < least || value >= most) {
          const fault = isCut ? `is not a whole number of ${UNITS[toUnit]}` : `is outside ${typeName(to)}`;
          refuse(row, `${textReader(from, data)(row)} ${fault}`);
        } else {
          values[row] = values instanceof Int32Array ? Number(value) : value;
        }
      }
      return makeColumn(typeOf(to), data.length, { validity: validityOf(data), values });
    },
  };
}

const boolToInt8: Cast = {
  apply(data: Data): Data {
    const values = new Int8Array(data.length).map((_, row) => Number(boolAt(data, row)));
    return makeColumn(new Int8(), data.length, { validity: validityOf(data), values });
  },
};

function toNull(to: Field): Cast {
  return {
    apply(data: Data, refuse: Refuse): Data {
      for (let row = 0; row < data.length; row++) {
        if (!isNull(data, row)) {
          refuse(row, 'the column has the type null, but this row holds a value');
        }
      }
      return nullColumn(typeOf(to), data.length);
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
    return toNull(to);
  }
  if (to.typeId === Type.Binary) {
    return isPacked(from) ? pack(from) : chain(castFor(from, isJson(from) ? from : TEXT), utf8Cast(to));
  }
  if (from.typeId === Type.Binary) {
    return isPacked(to) ? unpack(to) : chain(utf8Cast(TEXT), castFor(TEXT, to));
  }
  if (from.typeId === Type.Utf8 && isNested(to)) {
    return nestedFromText(to);
  }
  if (from.typeId === Type.Utf8 && to.typeId === Type.Utf8) {
    return isJson(to) ? checkJson : { apply: (data) => data };
  }
  if (from.typeId === Type.Bool && to.typeId !== Type.Utf8) {
    return chain(boolToInt8, castBetween(new Field('', new Int8(), true), to));
  }
  return ticksCast(from, to) ?? castBetween(from, to);
}
