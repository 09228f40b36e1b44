// The columns that an expression names, in the form that DuckDB reads them exactly.
import { quotedIdentifier } from '@duckdb/node-api';
import { Bool, DataType, Field, type RecordBatch, Schema, Type } from '../core/arrow.js';
import { columnNamed, makeBatch } from '../core/columnar/batch.js';
import { typeName, typeOf } from '../core/columnar/field.js';
import { nullColumn } from '../core/columnar/gather.js';
import { type BadRow, refuseIn } from '../core/contracts/bad-rows.js';
import { invalid } from '../core/errors.js';
import { elementsOf } from '../formats/parquet/elements.js';
import { type Cast, castBetween } from '../formats/values/cast.js';
import { parseTypeText, typeText } from '../formats/values/type-text.js';

export interface Input {
  readonly columns: readonly string[];
  /** SQL that gives the columns of `take`, which are c0, c1 and so on, their own names back. */
  readonly selectList: string;
  /** The named columns, in types that DuckDB reads. A row whose value does not fit is added to `badRows`. */
  take(batch: RecordBatch, badRows: Map<number, BadRow>): RecordBatch;
}

/** Types that Parquet or DuckDB lacks, and the wider ones that stand for them. */
const WIDER: readonly [RegExp, string][] = [
  [/\bb?float16\b/g, 'float32'],
  [/\b(timestamp|time)\[s\b/g, '$1[ms'],
  [/\bdate64\b/g, 'date32'],
  // DuckDB would cut these to microseconds, where the cast refuses a value that has more.
  [/\btimestamp\[ns,/g, 'timestamp[us,'],
];

/** SQL ignores case, but an exact match wins. */
function fieldFor(name: string, { fields }: Schema, label: string): Field | undefined {
  const alike = fields.filter((field) => field.name.toLowerCase() === name.toLowerCase());
  const field = alike.find((one) => one.name === name) ?? alike[0];
  if (alike.length > 1 && field.name !== name) {
    throw invalid(
      `${label} names ${name}, and several columns differ from that only in case`,
      'spell it exactly',
    );
  }
  return field;
}

function carrierOf(field: Field, place: number, label: string): { field: Field; cast: Cast } {
  const text = WIDER.reduce((type, [narrow, wide]) => type.replace(narrow, wide), typeText(field));
  const name = `c${place}`;
  const carrier = (text === typeText(field) ? undefined : parseTypeText(name, text)) ?? field.clone({ name });
  const type = typeOf(carrier);
  const cast = castBetween(field, carrier);
  if (!cast || !elementsOf(carrier) || (DataType.isDecimal(type) && type.precision > 38)) {
    throw invalid(
      `${label} names the column "${field.name}", and SQL has no ${typeName(field)}`,
      'use a module step',
    );
  }
  return { field: carrier, cast };
}

function restore(field: Field, place: number): string {
  const type = typeOf(field);
  const isVector = DataType.isFixedSizeList(type) && /^(b?float16|float32|float64)\[/.test(typeName(field));
  const cast = isVector
    ? `::${typeName(field).startsWith('float64') ? 'DOUBLE' : 'FLOAT'}[${type.listSize}]`
    : '';
  return `${type.typeId === Type.Null ? 'NULL' : `c${place}${cast}`} AS ${quotedIdentifier(field.name)}`;
}

export function inputOf(names: readonly string[], schema: Schema, label: string): Input {
  const fields = [...new Set(names.flatMap((name) => fieldFor(name, schema, label) ?? []))];
  if (new Set(fields.map(({ name }) => name.toLowerCase())).size < fields.length) {
    throw invalid(`${label} names two columns that differ only in case`, 'rename one of them first');
  }
  const carriers = fields.map((field, place) => carrierOf(field, place, label));
  // With no column, a file could not say how many rows there are.
  const taken = new Schema(
    fields.length > 0 ? carriers.map(({ field }) => field) : [new Field('c0', new Bool(), true)],
  );
  return {
    columns: fields.map(({ name }) => name),
    selectList: fields.map(restore).join(', ') || 'NULL AS " "',
    take(batch, badRows): RecordBatch {
      const columns = fields.map(({ name }, place) =>
        carriers[place].cast.apply(columnNamed(batch, name), refuseIn(badRows, name)),
      );
      const { numRows } = batch;
      return makeBatch(taken, numRows, columns.length > 0 ? columns : [nullColumn(new Bool(), numRows)]);
    },
  };
}
