// The deletes in a delta log. Milvus has written them as `key,time`, as JSON, and as two columns.
import type { Data } from 'vecferry/connector';
import { bytesColumn, bytesReader, Int64, makeColumn, parseExact, Type, typeOf } from 'vecferry/connector';
import { KINDS } from '../milvus/schema/field-type.js';
import type { Binlog } from './binlog.js';
import { damaged } from './errors.js';
import { leavesOf } from './log-column.js';
import { openField } from './types.js';

const BATCH_ROWS = 16_384;
const PAIR = /^(-?\d{1,19}),(\d{1,19})$/;
/** What Milvus writes for nearly every delete, which is ten times quicker to match than to parse. */
const USUAL_JSON = /^\{"pk":(?:(-?\d{1,19})|"([^"\\]*)"),"ts":(\d{1,19}),"pkType":(5|21)\}$/;

export type KeyKind = 'int64' | 'varchar';

/** Columns of one length, with no nulls. */
export interface Deletes {
  readonly keys: Data;
  readonly times: Data;
}

type Delete = [key: bigint | string, time: bigint];

function asInteger(value: unknown): bigint | undefined {
  return typeof value === 'bigint' || Number.isSafeInteger(value) ? BigInt(value as bigint) : undefined;
}

function parseJsonDelete(text: string): Partial<Delete> {
  const usual = USUAL_JSON.exec(text) as (string | undefined)[] | null;
  if (usual) {
    const [, digits, name, time = '', type] = usual;
    const id = digits === undefined ? undefined : BigInt(digits);
    return [Number(type) === KINDS.varchar ? name : id, BigInt(time)];
  }
  const { pk, ts, pkType } = parseExact(text) as Record<string, unknown>;
  const name = pkType === KINDS.varchar && typeof pk === 'string' ? pk : undefined;
  return [pkType === KINDS.int64 ? asInteger(pk) : name, asInteger(ts)];
}

function parseDelete(text: string): Delete {
  const [key, time] = text.startsWith('{')
    ? parseJsonDelete(text)
    : (PAIR.exec(text)?.slice(1).map(BigInt) ?? []);
  const fits = (value: bigint | string): boolean =>
    typeof value === 'string' || BigInt.asIntN(64, value) === value;
  if (key === undefined || typeof time !== 'bigint' || !fits(key) || !fits(time)) {
    throw new Error(`${JSON.stringify(text.slice(0, 80))} is not a key and a time`);
  }
  return [key, time];
}

function integers(values: readonly bigint[]): Data {
  return makeColumn(new Int64(), values.length, { values: BigInt64Array.from(values) });
}

function parseDeletes(texts: Data): Deletes {
  const read = bytesReader(texts);
  const deletes = Array.from({ length: texts.length }, (_, row) => parseDelete(read(row).toString()));
  const keys = deletes.map(([key]) => key);
  if (keys.some((key) => typeof key !== typeof keys[0])) {
    throw new Error('it has both integer and string keys');
  }
  return {
    keys: typeof keys[0] === 'string' ? bytesColumn(keys as string[]) : integers(keys as bigint[]),
    times: integers(deletes.map(([, time]) => time)),
  };
}

export function keyKindOf({ typeId }: Pick<Data, 'typeId'>): KeyKind {
  return typeId === Type.Int ? 'int64' : 'varchar';
}

function openDeletes(binlog: Binlog): (rows: number) => Promise<Deletes> {
  const leaves = leavesOf(binlog);
  if (binlog.descriptor?.isDelta === false || leaves.length > 2) {
    throw damaged(binlog.display, 'it holds rows where deletes are expected');
  }
  if (leaves.length === 1) {
    const take = openField(binlog, 0, { kind: 'varchar' });
    return async (rows) => parseDeletes(await take(rows));
  }
  const takeKeys = openField(binlog, 0, { kind: keyKindOf(typeOf(leaves[0].field)) });
  const takeTimes = openField(binlog, 1, { kind: 'int64' });
  return async (rows) => ({ keys: await takeKeys(rows), times: await takeTimes(rows) });
}

/** `kind` is that of the collection's key, where it is known. */
export async function* readDeletes(binlog: Binlog, kind?: KeyKind): AsyncGenerator<Deletes> {
  const take = openDeletes(binlog);
  for (let left = binlog.rows; left > 0; left -= BATCH_ROWS) {
    const deletes = await take(Math.min(left, BATCH_ROWS)).catch((error: unknown) => {
      throw damaged(binlog.display, error);
    });
    if (kind !== undefined && keyKindOf(deletes.keys) !== kind) {
      throw damaged(binlog.display, `it deletes ${keyKindOf(deletes.keys)} keys where ${kind} is expected`);
    }
    yield deletes;
  }
}
