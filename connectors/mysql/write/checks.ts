// Finds the values that a column would refuse, cut or round, before any is sent.
import type { Data, Field, JsonLimits, Refuse, RowTest } from 'vecferry/connector';
import {
  bytesReader,
  formatCount,
  isNull,
  jsonFault,
  numbersOf,
  offsetsOf,
  quoteValue,
  textReader,
  Type,
} from 'vecferry/connector';
import type { Column } from '../catalog.js';
import { formatColumnType, LOB_BYTES } from '../column-type.js';
import { findNonUtf8 } from '../read/decoder.js';
import type { Server } from '../session.js';
import type { Repertoire } from './repertoire.js';

const DAY = 86_400_000_000n;
/** 0001-01-01 and 9999-12-31. */
const [FIRST_DAY, LAST_DAY] = [-719_162n, 2_932_896n];
const LONGEST_TIME = (839n * 3600n - 1n) * 1_000_000n;
const REMEDY = "change the column's type in MySQL (for a new table, with target.types)";
const ZERO_REMEDY = 'store it as 0 with target.negative_zero_as_zero: true, or keep it in a varchar(32)';

export interface ValueRules {
  readonly server: Server;
  readonly negativeZeroAsZero: boolean;
  /** The characters that each character set holds. A set that is absent holds all of Unicode. */
  readonly repertoires: ReadonlyMap<string, Repertoire>;
}

/** The least and the greatest stored number, and the step between two. */
function rangeOf({ type }: Column, { server }: ValueRules): [bigint, bigint, bigint] | undefined {
  const step = 10n ** BigInt(Math.max(0, 6 - (type.size ?? 0)));
  switch (type.base) {
    case 'mediumint':
      return type.isUnsigned ? [0n, 2n ** 24n - 1n, 1n] : [-(2n ** 23n), 2n ** 23n - 1n, 1n];
    case 'bit':
      return (type.size ?? 1) === 1 ? undefined : [0n, 2n ** BigInt(type.size ?? 1) - 1n, 1n];
    case 'date':
      return [FIRST_DAY, LAST_DAY, 1n];
    case 'datetime':
      return [FIRST_DAY * DAY, (LAST_DAY + 1n) * DAY - 1n, step];
    case 'timestamp': {
      const bits = server.isMariaDb && server.version >= 110_500 ? 32n : 31n;
      return [1_000_000n, 2n ** bits * 1_000_000n - 1n, step];
    }
    case 'time':
      return [-LONGEST_TIME, LONGEST_TIME + (server.isMariaDb ? 999_999n : 0n), step];
    default:
      return undefined;
  }
}

function numberTest(column: Column, wire: Field, data: Data, rules: ValueRules): RowTest | undefined {
  const { base, size, scale, isUnsigned } = column.type;
  const read = textReader(wire, data);
  const values = numbersOf(data);
  const range = rangeOf(column, rules);
  const outside = (row: number): string => `${read(row)} is out of range`;
  if (range) {
    return (row) => {
      const value = BigInt(values[row]);
      if (value < range[0] || value > range[1]) {
        return outside(row);
      }
      return value % range[2] === 0n ? undefined : `${read(row)} has too many decimals of a second`;
    };
  }
  if (base === 'year') {
    return (row) =>
      values[row] === 0 || (values[row] >= 1901 && values[row] <= 2155) ? undefined : outside(row);
  }
  if (base === 'decimal') {
    return isUnsigned ? (row) => (read(row).startsWith('-') ? outside(row) : undefined) : undefined;
  }
  const nearest = base === 'float' ? Math.fround : Number;
  const floatTest: RowTest = (row) => {
    const value = values[row] as number;
    if (!Number.isFinite(value) || (Object.is(value, -0) && !rules.negativeZeroAsZero)) {
      return `${read(row)} cannot be stored`;
    }
    const isTooLarge = scale !== undefined && Math.abs(value) >= 10 ** ((size ?? 0) - scale);
    if ((isUnsigned && value < 0) || isTooLarge) {
      return outside(row);
    }
    return scale === undefined || nearest(Number(value.toFixed(scale))) === value
      ? undefined
      : `${value} has too many decimals`;
  };
  return wire.typeId === Type.Float ? floatTest : undefined;
}

/** The catalog shows an emoji in a member as `?`, so such a member passes here and is left to the server to check. */
function memberTest({ type: { base, members = [] } }: Column): (text: string) => string | undefined {
  const places = new Map(members.map((member, place) => [member, place]));
  const placeOf = (text: string): number | undefined =>
    places.get(text) ?? places.get(text.replace(/[\u{10000}-\u{10ffff}]/gu, '?'));
  return (text) => {
    const parts = base === 'enum' ? [text] : text === '' ? [] : text.split(',');
    const unknown = parts.find((part) => placeOf(part) === undefined);
    if (unknown !== undefined) {
      return `${quoteValue(unknown)} is not a member`;
    }
    const isInOrder = parts.every(
      (part, at) => at === 0 || (placeOf(parts[at - 1]) ?? 0) < (placeOf(part) ?? 0),
    );
    return isInOrder ? undefined : `${quoteValue(text)} repeats a member or has them in another order`;
  };
}

/** MySQL's JSON holds a long integer as a double. A fraction is rounded before this, with a warning. */
const MYSQL_JSON: JsonLimits = {
  store: 'MySQL',
  maxDepth: 100,
  hasUniqueNames: true,
  keepsNumber: (text) => /[.e]/i.test(text) || String(Number(text)) === text,
};
/** MariaDB stores the text as it is. */
const MARIADB_JSON: JsonLimits = { store: 'MariaDB', maxDepth: 31 };

function characterCount(text: string): number {
  return text.length - (text.match(/[\ud800-\udbff]/g)?.length ?? 0);
}

function textTest(column: Column, data: Data, { server, repertoires }: ValueRules): RowTest {
  const { base, size = 1, members } = column.type;
  const repertoire = repertoires.get(column.charset ?? '');
  const maxBytes = base.endsWith('text') ? LOB_BYTES[base.slice(0, -4)] : Infinity;
  const maxCharacters = base.endsWith('char') ? size : Infinity;
  const testMember = members && memberTest(column);
  const needsText = repertoire || testMember || base === 'json' || base === 'char';
  const read = bytesReader(data);
  const offsets = offsetsOf(data);
  const broken = new Set(findNonUtf8(data));
  return (row) => {
    const length = offsets[row + 1] - offsets[row];
    if (broken.has(row)) {
      return 'the text is not valid UTF-8';
    }
    if (!needsText && length <= Math.min(maxBytes, maxCharacters)) {
      return undefined;
    }
    const text = read(row).toString();
    const foreign = repertoire?.firstForeign(text);
    if (foreign !== undefined) {
      return `${quoteValue(foreign)} is not in the character set ${column.charset}`;
    }
    if (text.length > maxCharacters && characterCount(text) > maxCharacters) {
      return `${formatCount(characterCount(text))} characters`;
    }
    const bytes = 4 * text.length > maxBytes ? (repertoire?.byteLength(text) ?? length) : 0;
    if (bytes > maxBytes) {
      return `${formatCount(bytes)} bytes`;
    }
    if (base === 'char' && text.endsWith(' ')) {
      return 'the space at its end would be dropped';
    }
    return base === 'json'
      ? jsonFault(text, server.isMariaDb ? MARIADB_JSON : MYSQL_JSON)
      : testMember?.(text);
  };
}

function bytesTest({ type: { base, size = 1 } }: Column, data: Data): RowTest {
  const offsets = offsetsOf(data);
  const read = bytesReader(data);
  const binaryBytes = base.endsWith('binary') ? size : Infinity;
  const most = base.endsWith('blob') ? LOB_BYTES[base.slice(0, -4)] : binaryBytes;
  return (row) => {
    const length = offsets[row + 1] - offsets[row];
    // BINARY pads a shorter value with zeros.
    if (length > most || (base === 'binary' && length < most)) {
      return `${formatCount(length)} bytes`;
    }
    const vector = base === 'vector' ? read(row) : undefined;
    for (let at = 0; vector && at < length; at += 4) {
      if (!Number.isFinite(vector.readFloatLE(at))) {
        return `item ${at / 4} is ${vector.readFloatLE(at)}`;
      }
    }
    return undefined;
  };
}

/** `data` has the type of `wire`, and `place` names the column for people. */
export function checkValues(
  column: Column,
  wire: Field,
  place: string,
  data: Data,
  rules: ValueRules,
  refuse: Refuse,
): void {
  const test =
    wire.typeId === Type.Utf8
      ? textTest(column, data, rules)
      : wire.typeId === Type.Binary
        ? bytesTest(column, data)
        : numberTest(column, wire, data, rules);
  const typeText = column.type.members ? column.type.base : formatColumnType(column.type);
  for (let row = 0; (test || data.nullCount > 0) && row < data.length; row++) {
    if (isNull(data, row)) {
      if (!column.isNullable) {
        refuse(row, `null, but ${place} is NOT NULL`, 'give the row a value, or let the column hold nulls');
      }
      continue;
    }
    const fault = test?.(row);
    if (fault !== undefined) {
      refuse(row, `${fault}, and ${place} is ${typeText}`, fault.startsWith('-0.0 ') ? ZERO_REMEDY : REMEDY);
    }
  }
}
