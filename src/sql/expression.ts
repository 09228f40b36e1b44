// One SQL expression over each row of a batch. DuckDB gets only the columns that it names.
import { type DuckDBType, DuckDBTypeId } from '@duckdb/node-api';
import { type Data, Field, type RecordBatch, type Schema } from '../core/arrow.js';
import { columnsOf, concatBatches } from '../core/columnar/batch.js';
import { typeName, typeOf } from '../core/columnar/field.js';
import { plainField } from '../core/columnar/plain.js';
import { type BadRow, refuseIn } from '../core/contracts/bad-rows.js';
import type { SqlExpression, Translation } from '../core/contracts/relation.js';
import { invalid, messageOf, VecferryError } from '../core/errors.js';
import { castBetween } from '../formats/values/cast.js';
import { parseTypeText } from '../formats/values/type-text.js';
import { DuckDb } from './duckdb/batches.js';
import { reasonOf } from './duckdb/instance.js';
import { evaluateRows } from './failing-rows.js';
import { inputOf } from './inputs.js';
import { ORDER_START, type OrderPart, readOrder } from './order.js';
import { findOrigins, type Origin } from './origins.js';
import { readSyntax } from './syntax.js';

interface ExpressionSpec {
  /** The name of the resulting column. */
  readonly name: string;
  readonly sql: string;
  /** Names its place in the job, for errors. */
  readonly label: string;
  readonly onAbsent: (column: string) => VecferryError;
}

export interface Expression extends SqlExpression {
  /** Computes it for each row, and adds the rows on which it fails to `badRows`. */
  evaluate(batch: RecordBatch, badRows: Map<number, BadRow>): Promise<Data>;
}

/** The cast that a result needs on its way out: Parquet would round a 128-bit integer, and has no use for an interval. */
export function exitCast(type: DuckDBType, label: string): string {
  if (type.typeId === DuckDBTypeId.HUGEINT || type.typeId === DuckDBTypeId.UHUGEINT) {
    return '::DECIMAL(38, 0)';
  }
  const odd = /\b(U?HUGEINT|INTERVAL|BIGNUM|BIT|UNION|VARIANT|TIME WITH TIME ZONE)\b/.exec(
    String(type).replace(/"[^"]*"|'[^']*'/g, ''),
  );
  if (odd) {
    throw invalid(
      `${label} gives ${String(type)}, and no target stores ${odd[0]}`,
      'cast it to another type',
    );
  }
  return '';
}

/** Parquet has no lists of a fixed length, so such a result gets its length back afterwards. */
export function resultField(name: string, type: DuckDBType, given: Field): Field {
  const item = /^list<(\w+)>$/.exec(typeName(given))?.[1];
  const fixed =
    type.typeId === DuckDBTypeId.ARRAY && item ? parseTypeText(name, `${item}[${type.length}]`) : undefined;
  return fixed ?? new Field(name, typeOf(given), true, given.metadata);
}

export class Evaluator {
  private constructor(private readonly duck: DuckDb) {}

  static async open(): Promise<Evaluator> {
    return new Evaluator(await DuckDb.open());
  }

  async compile({ name, sql, label, onAbsent }: ExpressionSpec, schema: Schema): Promise<Expression> {
    const { duck } = this;
    const refuse = (reason: string): VecferryError =>
      invalid(`${label}: ${reason}`, `mend ${sql}; it is DuckDB's SQL, with text in 'single quotes'`);
    // The line breaks keep a trailing SQL comment from hiding our bracket. The expression is also parsed without
    // brackets, so that it cannot close ours.
    const body = `(\n${sql}\n)`;
    const syntaxes = [
      readSyntax(await duck.parse(`SELECT ${sql}`)),
      readSyntax(await duck.parse(`SELECT ${body}`)),
    ];
    const fault = syntaxes.map((syntax) => syntax.fault).find(Boolean);
    if (fault !== undefined) {
      throw refuse(fault);
    }
    const input = inputOf(syntaxes[0].names, schema, label);
    const valueColumns = inputOf(syntaxes[0].valueNames, schema, label).columns;
    const from = (table: string): string => `FROM (SELECT ${input.selectList} FROM ${table})`;
    const none = concatBatches(schema, []);
    const [cast, field] = await duck
      .withTable(input.take(none, new Map()), async (table): Promise<[string, Field]> => {
        const type = await duck.typeOf(`SELECT ${body} ${from(table)}`);
        // What would depend on the batch, as a sum or a window does, is not allowed in a condition.
        await duck.typeOf(`SELECT 1 ${from(table)} WHERE ${body} IS NULL`);
        const exit = exitCast(type, label);
        const { schema: given } = await duck.query(`SELECT ${body}${exit} AS result ${from(table)}`);
        return [exit, plainField(resultField(name, type, given.fields[0]))];
      })
      .catch((error: unknown) => {
        const absent = /Referenced (?:column|table) "(.*)" not found/.exec(messageOf(error))?.[1];
        const reason = reasonOf(error).replace(
          /^WHERE clause cannot contain (.*?)!?$/,
          'it sees one row, so it cannot use $1',
        );
        if (absent !== undefined) {
          throw onAbsent(absent);
        }
        throw error instanceof VecferryError ? error : refuse(reason);
      });
    const run = (batch: RecordBatch, list: string): Promise<Data[]> =>
      duck.withTable(batch, async (table) => {
        const result = await duck.query(`SELECT ${list} ${from(table)}`);
        const restore = castBetween(result.schema.fields[0], field);
        return columnsOf(result).map(
          (data, place) => (place === 0 && restore?.apply(data, () => undefined)) || data,
        );
      });
    const query = { run, body: `${body}${cast}`, type: typeOf(field) };
    return {
      field,
      columns: input.columns,
      textColumns: input.columns.filter((column) => !valueColumns.includes(column)),
      isColumn: syntaxes[0].isName,
      sql: query.body,
      evaluate(batch, badRows): Promise<Data> {
        const refuseRow = refuseIn(badRows, input.columns[0] ?? name);
        return evaluateRows(query, input.take(batch, badRows), (row, reason) =>
          refuseRow(row, `${label} fails: ${reason}`, 'mend the row, or allow for it with TRY or TRY_CAST'),
        );
      },
      async forSpark(): Promise<Translation> {
        const { translate } = await import('./spark/translate/index.js');
        return duck.withTable(input.take(none, new Map()), (table) =>
          translate(duck, { body, from: from(table), schema, columns: input.columns, field }),
        );
      },
    };
  }

  /** As `findOrigins`. A query that DuckDB cannot parse has none. */
  async findOrigins(
    query: string,
    tables: ReadonlyMap<string, Schema>,
  ): Promise<(name: string) => Origin | undefined> {
    return findOrigins(await this.duck.parse(query), tables);
  }

  /** The parts of what follows ORDER BY. */
  async readOrder(sql: string, label: string): Promise<OrderPart[]> {
    const order = readOrder(sql, await this.duck.parse(`${ORDER_START}${sql}`));
    if (typeof order === 'string') {
      throw invalid(`${label}: ${order}`, 'write it as in "aesthetic desc, length(text)"');
    }
    return order;
  }

  close(): Promise<void> {
    return this.duck.close();
  }
}
