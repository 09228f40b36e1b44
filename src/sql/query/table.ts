// A table that a query reads: which columns, in what form, and whether the engine reads its files itself.
import type { Field } from '../../core/arrow.js';
import { typeName } from '../../core/columnar/field.js';
import type { ParquetFiles } from '../../core/contracts/parquet-files.js';
import { invalid } from '../../core/errors.js';
import { asItIs, type Carrier, carrierOf, isNative } from './carriers.js';
import type { Dialect, Typed } from './dialects.js';
import { type Rows, sqlNames } from './rows.js';
import type { Uses } from './uses.js';

/** The types whose text every engine reads and writes alike, so that a folder's name can hold them. */
export const PATH_TYPES = new Map([
  ['string', 'STRING'],
  ['bool', 'BOOLEAN'],
  ['int8', 'TINYINT'],
  ['int16', 'SMALLINT'],
  ['int32', 'INTEGER'],
  ['int64', 'BIGINT'],
  ['date32', 'DATE'],
]);

export interface Column extends Carrier {
  /** Its name in SQL, without quotes. */
  readonly name: string;
}

export interface Table {
  readonly view: string;
  readonly rows: Rows;
  /** By their fields' names. Those of the rows' order are among them, if that is wanted. */
  readonly columns: ReadonlyMap<string, Column>;
  /** Set when the engine reads the files. Otherwise the rows are copied to it. */
  readonly parquet: ParquetFiles | undefined;
  /** The columns that a step or the user's SQL names. */
  readonly named: ReadonlySet<string>;
}

/** A column's SQL and type. `prefix` names the table, as `l.` does. */
export function typedIn(table: Pick<Table, 'columns'>, name: string, dialect: Dialect, prefix = ''): Typed {
  const column = table.columns.get(name) as Column;
  return { sql: prefix + dialect.name(column.name), held: column.held };
}

function canRead({ stored, fromPaths }: ParquetFiles, fields: readonly Field[], { kind }: Dialect): boolean {
  const isReadable = (field: Field): boolean =>
    stored.has(field.name)
      ? isNative(field, kind)
      : fromPaths.has(field.name) && PATH_TYPES.has(typeName(field));
  return fields.every(isReadable) && fields.some(({ name }) => stored.has(name));
}

export function planTable(
  view: string,
  rows: Rows,
  uses: Uses,
  wantsOrder: boolean,
  dialect: Dialect,
): Table {
  const names = sqlNames([...rows.schema.fields, ...rows.order]);
  const fields = rows.schema.fields.filter(({ name }) => uses.has(name));
  const keepsNames = fields.every(({ name }) => names.get(name) === name);
  const parquet =
    rows.parquet && keepsNames && canRead(rows.parquet, fields, dialect) ? rows.parquet : undefined;
  const columns = [...fields, ...(wantsOrder ? rows.order : [])].map((field): [string, Column] => {
    const carrier = parquet
      ? asItIs(field)
      : carrierOf(field, dialect.kind, uses.get(field.name) ?? 'passed');
    if (!carrier) {
      throw invalid(
        `the step sql gets the column "${field.name}" of ${rows.display}, and ${dialect.title} has no ${typeName(field)}`,
        'leave the column out first',
      );
    }
    return [field.name, { ...carrier, name: names.get(field.name) as string }];
  });
  const named = new Set([...uses].flatMap(([name, use]) => (use === 'passed' ? [] : name)));
  return { view, rows, columns: new Map(columns), parquet, named };
}
