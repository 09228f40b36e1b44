// What the formats with a JSON object for each row share.
import { type Content, idOf, type Sample } from '../sample.js';
import { padded, type SetFormat } from './format.js';
import { type Inline, jsonWriter } from './inline-json.js';
import { recordShards } from './records.js';

/** The bytes allowed for a row's names and brackets, and for those around each picture. */
const [ROW_BYTES, PICTURE_BYTES] = [128, 96];

/** A row as it is read. */
export type Parsed<Value> = Value extends Inline ? string : { [Name in keyof Value]: Parsed<Value[Name]> };

export interface JsonRows<Row> {
  toRow(sample: Sample): Row;
  fromRow(row: Parsed<Row>): Content;
  /** The characters for each byte of an image. */
  readonly expansion: number;
  /** The file is one array, and not JSON Lines. */
  readonly isArray?: boolean;
}

/** Shards go into a folder for each split, which LLaMA-Factory takes in place of a file. */
export function jsonShards<Row>(
  rows: JsonRows<Row>,
): Pick<SetFormat, 'shardName' | 'estimateBytes' | 'openEncoder' | 'openReader'> {
  const extension = rows.isArray ? 'json' : 'jsonl';
  const jsonBytes = jsonWriter();
  const framed = (row: Row, isFirst: boolean): Buffer =>
    rows.isArray ? jsonBytes(isFirst ? '[\n' : ',\n', row, '') : jsonBytes('', row, '\n');
  return {
    shardName: ({ split, number, isAsked }) =>
      isAsked
        ? `${split}/${split}-${padded(number)}.${extension}`
        : `${split}${number > 0 ? `-${number + 1}` : ''}.${extension}`,
    estimateBytes: (sample) =>
      sample.pictures.reduce(
        (sum, picture) => sum + PICTURE_BYTES + Math.ceil(rows.expansion * picture.length),
        ROW_BYTES + Buffer.byteLength(JSON.stringify([idOf(sample), sample.prompt, sample.response])),
      ),
    ...recordShards({
      encode: (sample, _number, isFirst) => [framed(rows.toRow(sample), isFirst)],
      decode: (bytes) =>
        rows.fromRow(JSON.parse(bytes.toString('utf8', rows.isArray ? 2 : 0)) as Parsed<Row>),
      ...(rows.isArray && { tail: Buffer.from('\n]\n') }),
    }),
  };
}
