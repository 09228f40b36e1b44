// Selects rows and converts them. Splits and change feeds both use it, so a value is the same in either.
import type { Change, CheckedBatch, RunContext } from 'vecferry/connector';
import { plainSchema, Schema, withoutRows } from 'vecferry/connector';
import type { SourceOptions } from '../options.js';
import type { Session } from '../session.js';
import { quoteName, whereAll } from '../sql.js';
import { isLegacyCharset, lossCheck, toSourceBatch } from './batches.js';
import type { SourceColumn } from './columns.js';
import type { Relation } from './relation.js';
import type { Scanner } from './scan.js';

/** Which columns are read, from what, and over which connection. */
export interface ReadContext {
  readonly session: Session;
  readonly scanner: Scanner;
  readonly relation: Relation;
  readonly columns: readonly SourceColumn[];
  readonly options: SourceOptions;
  readonly context: RunContext;
}

export function batchSchema(columns: readonly SourceColumn[]): Schema {
  return plainSchema(new Schema(columns.map(({ field }) => field)));
}

/** `clauses` follow the column list. A query has none, and runs as it is written. */
export async function* readRows(
  { scanner, relation, columns, options }: ReadContext,
  clauses: string | undefined,
  isOrdered = false,
): AsyncGenerator<CheckedBatch> {
  const checked = clauses ? columns.filter(({ origin }) => isLegacyCharset(origin?.charset)) : [];
  const list = [...columns.map(({ packet }) => quoteName(packet.name)), ...checked.map(lossCheck)];
  const select = {
    sql: clauses ? `SELECT ${list.join()} ${clauses}` : (relation.query as string),
    names: columns.map(({ field }) => field.name),
    zeroDatesAsNull: options.zero_dates_as_null,
    isOrdered,
  };
  const schema = batchSchema(columns);
  for await (const given of scanner.read(select)) {
    yield toSourceBatch(given, schema, columns, checked);
  }
}

/** The job's rows that also meet these conditions. */
export function readWhere(reading: ReadContext, ...conditions: string[]): AsyncGenerator<CheckedBatch> {
  const { from, where } = reading.relation;
  return readRows(reading, `FROM ${from}${whereAll(where, ...conditions)}`);
}

/** Lists all keys, by which the engine finds unlogged deletes. A row with a null or bad key never reached the target. */
export async function* presentKeys(
  reading: ReadContext,
  keys: readonly SourceColumn[],
): AsyncGenerator<Change> {
  const hasKey = keys.map(({ packet }) => `${quoteName(packet.name)} IS NOT NULL`);
  for await (const { batch, badRows } of readWhere({ ...reading, columns: keys }, ...hasKey)) {
    yield { present: withoutRows(batch, badRows) };
  }
}
