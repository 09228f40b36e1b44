// Timestamptz. Milvus stores microseconds since 1970, and takes and gives them as ISO 8601 text.
import type { Cast, Data, Field, Refuse, Texts } from 'vecferry/connector';
import {
  bytesColumn,
  castBetween,
  chain,
  checking,
  columnFromText,
  makeColumn,
  numbersOf,
  quoteValue,
  textReader,
  textsOf,
  Type,
  typeOf,
  UNCHANGED,
} from 'vecferry/connector';
import { storedField } from '../types.js';

const STORED = storedField('', { kind: 'timestamptz' });
const FIRST_TIME = 1000n * BigInt(Date.parse('0001-01-01T00:00:00Z'));
const END_OF_TIME = 1000n * BigInt(Date.parse('+010000-01-01T00:00:00Z'));
const HAS_OFFSET = /:\d\d(\.\d+)? ?(Z|[+-]\d\d(:?\d\d)?)$/i;

export function timesFromText(texts: Texts, refuse: Refuse): Data {
  return columnFromText(STORED, texts, refuse);
}

export function timesToText(data: Data): Data {
  return bytesColumn(textsOf(data, textReader(STORED, data)));
}

/** One spelling for a time that a server gives as microseconds or as text, so that two defaults can be compared. */
export function timeText(time: bigint | string): string {
  if (typeof time === 'string' && !HAS_OFFSET.test(time)) {
    return time;
  }
  const data =
    typeof time === 'string'
      ? timesFromText([time], () => {})
      : makeColumn(typeOf(STORED), 1, { values: BigInt64Array.of(time) });
  return textReader(STORED, data)(0);
}

export function castToTimestamptz(from: Field): Cast | undefined {
  // Milvus would read such text in the collection's time zone, and every other target reads it as UTC.
  const zoned = checking((data) => {
    const read = textReader(from, data);
    return (row) => (HAS_OFFSET.test(read(row)) ? undefined : `${quoteValue(read(row))} has no time zone`);
  }, 'end it with Z or an offset such as +02:00');
  const inRange = checking((data) => (row) => {
    const time = numbersOf<bigint>(data)[row];
    return time < FIRST_TIME || time >= END_OF_TIME
      ? `${timeText(time)} is outside the years 1 to 9999`
      : undefined;
  });
  return chain(from.typeId === Type.Utf8 ? zoned : UNCHANGED, castBetween(from, STORED), inRange);
}
