// The SQL that differs between DuckDB and Spark.
import { DataType, type Field, Type } from '../../core/arrow.js';
import { typeName, typeOf } from '../../core/columnar/field.js';
import type { EngineSettings, SqlExpression, Translation } from '../../core/contracts/relation.js';
import { quoteName } from '../spark/types.js';

/** A column or an expression, and the type that the engine holds it in. */
export interface Typed {
  readonly sql: string;
  readonly held: Field;
}

export interface Dialect {
  readonly kind: EngineSettings['kind'];
  readonly title: string;
  /** Rows that are only filtered and projected come out in the order that they went in. */
  readonly keepsOrder: boolean;
  /** The engine has `vecferry_tally`; see `SqlEngine.tallies`. */
  readonly hasTally: boolean;
  name(name: string): string;
  text(value: string): string;
  /** One of a list of constants, counted from 0. */
  pick(constants: readonly string[], index: string): string;
  /** Text, bytes and integers joined as bytes, with nothing for a null. */
  bytes(parts: readonly Typed[]): string;
  sha256(bytes: string): string;
  /** A nested value as text, to sort by. */
  nestedText(sql: string): string;
  /** A column of a Parquet file as an expression should see it. */
  fromFile(column: Typed): string;
  expression(expression: SqlExpression): Promise<Translation>;
}

export function isBytes({ held }: Typed): boolean {
  return typeOf(held).typeId === Type.Binary;
}

function asText({ sql, held }: Typed): string {
  return typeName(held) === 'string' ? sql : `CAST(${sql} AS STRING)`;
}

const duckdb: Dialect = {
  kind: 'duckdb',
  title: 'DuckDB',
  keepsOrder: true,
  hasTally: true,
  name: (name) => `"${name.replaceAll('"', '""')}"`,
  text: (value) => `'${value.replaceAll("'", "''")}'`,
  pick: (constants, index) => `[${constants.join(', ')}][${index} + 1]`,
  bytes: (parts) =>
    parts.some(isBytes)
      ? parts
          .map((part) => `coalesce(${isBytes(part) ? part.sql : `encode(${asText(part)})`}, ''::BLOB)`)
          .join(' || ')
      : `encode(concat(${parts.map(({ sql }) => sql).join(', ') || "''"}))`,
  sha256: (bytes) => `sha256(${bytes})`,
  nestedText: (sql) => `CAST(${sql} AS STRING)`,
  fromFile({ sql, held }) {
    const type = typeOf(held);
    const item = /^float(32|64)\[\d+\]$/.exec(typeName(held))?.[1];
    return item && DataType.isFixedSizeList(type)
      ? `${sql}::${item === '32' ? 'FLOAT' : 'DOUBLE'}[${type.listSize}]`
      : sql;
  },
  expression: ({ sql }) => Promise.resolve({ sql }),
};

const spark: Dialect = {
  kind: 'spark',
  title: 'Spark',
  keepsOrder: false,
  hasTally: false,
  name: quoteName,
  text: (value) => `'${value.replace(/['\\]/g, '\\$&')}'`,
  pick: (constants, index) => `array(${constants.join(', ')})[${index}]`,
  bytes(parts) {
    const bytesOf = (part: Typed): string => (isBytes(part) ? part.sql : `CAST(${asText(part)} AS BINARY)`);
    return `concat(${parts.map((part) => `coalesce(${bytesOf(part)}, X'')`).join(', ') || "X''"})`;
  },
  sha256: (bytes) => `sha2(${bytes}, 256)`,
  nestedText: (sql) => `to_json(struct(${sql}))`,
  fromFile: ({ sql }) => sql,
  expression: (expression) => expression.forSpark(),
};

export const DIALECTS = { duckdb, spark };
