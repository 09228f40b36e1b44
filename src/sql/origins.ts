// Finds which columns of a query only pass on a column of one of its tables. It reads DuckDB's syntax tree, and takes
// whatever it does not know for computed.
import type { Field, Schema } from '../core/arrow.js';
import type { SyntaxTree } from './syntax.js';

export interface Origin {
  /** Each value comes from one of these columns. There are several after a UNION. */
  readonly fields: readonly Field[];
  /** A cast lies between such a column and the result. */
  readonly isCast: boolean;
}

interface Column {
  readonly name: string;
  readonly origin?: Origin | undefined;
  /** The name of its table in the FROM clause. */
  readonly table?: string | undefined;
  /** A join's USING has merged it into another, so only its table's name leads to it. */
  readonly isMerged?: boolean;
}

/** By their names in lower case. */
type Tables = ReadonlyMap<string, readonly Column[]>;

interface ColumnName {
  readonly table?: string | undefined;
  readonly column?: string | undefined;
}

interface Expression {
  readonly class: string;
  readonly alias?: string;
  readonly column_names?: readonly string[];
  readonly child?: Expression;
  readonly function_name?: string;
  readonly arguments?: readonly { readonly expression: Expression }[];
  readonly relation_name?: string;
  readonly expr?: unknown;
  readonly exclude_list?: readonly string[];
  readonly qualified_exclude_list?: readonly ColumnName[];
  readonly replace_list?: readonly { readonly key: string; readonly value: Expression }[];
  readonly rename_list?: readonly { readonly key: ColumnName; readonly value: string }[];
}

interface From {
  readonly type: string;
  readonly alias?: string;
  readonly column_name_alias?: readonly string[];
  readonly table_name?: string;
  readonly subquery?: { readonly node: Query };
  readonly left: From;
  readonly right: From;
  readonly join_type: string;
  readonly ref_type: string;
  readonly using_columns?: readonly string[];
}

interface Query {
  readonly type: string;
  readonly cte_map?: { readonly map?: readonly { readonly key: string; readonly value: Cte }[] };
  readonly select_list: readonly Expression[];
  readonly from_table: From;
  readonly setop_type: string;
  readonly children: readonly Query[];
}

interface Cte {
  readonly aliases?: readonly string[];
  readonly query_node: Query;
}

/** Aggregates that give the value of one of their rows. With a third argument, some give a list. */
const PICKING = /^(any_value|arbitrary|first|last|arg_?max|arg_?min|max_by|min_by)$/;
/** Stands for any number of columns, after which no column's position is known. */
const UNKNOWN: Column = { name: '\0' };

function isSame(one: string | undefined, other: string | undefined): boolean {
  return one?.toLowerCase() === other?.toLowerCase();
}

function isNamed(one: Column, { table, column = one.name }: ColumnName): boolean {
  return isSame(one.name, column) && (table ? isSame(one.table, table) : !one.isMerged);
}

function find(columns: readonly Column[], column: string): Column | undefined {
  return columns.find((one) => isNamed(one, { column }));
}

function either(one: Origin | undefined, other: Origin | undefined): Origin | undefined {
  return one && other && { fields: [...one.fields, ...other.fields], isCast: one.isCast || other.isCast };
}

function isCounted(columns: readonly Column[]): boolean {
  return columns.every(({ name }) => name !== UNKNOWN.name);
}

function renamed(columns: readonly Column[], names: readonly string[] = []): readonly Column[] {
  return names.length === 0 || isCounted(columns)
    ? columns.map((column, place) => ({ ...column, name: names[place] ?? column.name }))
    : [...names.map((name) => ({ name })), UNKNOWN];
}

function originOf(expression: Expression, scope: readonly Column[]): Origin | undefined {
  const { column_names: names = [], child, function_name: name = '', arguments: given = [] } = expression;
  if (expression.class === 'CAST' && child) {
    const origin = originOf(child, scope);
    return origin && { ...origin, isCast: true };
  }
  if (expression.class === 'FUNCTION' && PICKING.test(name) && [1, 2].includes(given.length)) {
    return originOf(given[0].expression, scope);
  }
  const wanted = { table: names.at(-2), column: names.at(-1) };
  const isColumn = expression.class === 'COLUMN_REF' && names.length <= 2;
  return isColumn ? scope.find((one) => isNamed(one, wanted))?.origin : undefined;
}

function expandStar(star: Expression, scope: readonly Column[]): readonly Column[] {
  const { exclude_list: excluded = [], qualified_exclude_list: qualified = [] } = star;
  const unwanted = [...excluded.map((column) => ({ column })), ...qualified];
  const columns = scope.filter((one) => isNamed(one, { table: star.relation_name }));
  if (star.expr || star.alias || columns.length === 0) {
    return [UNKNOWN];
  }
  return columns
    .map((one) => ({ ...one, isMerged: false }))
    .filter((one) => !unwanted.some((name) => isNamed(one, name)))
    .map((one) => {
      const replacement = star.replace_list?.find(({ key }) => isSame(key, one.name))?.value;
      const name = star.rename_list?.find(({ key }) => isNamed(one, key))?.value ?? one.name;
      return { name, origin: replacement ? originOf(replacement, scope) : one.origin };
    });
}

function joinColumns(join: From, tables: Tables): readonly Column[] {
  const [left, right] = [join.left, join.right].map((side) => fromColumns(side, tables));
  if (['SEMI', 'ANTI'].includes(join.join_type)) {
    return left;
  }
  const isShared = ({ name }: Column): boolean =>
    join.ref_type === 'NATURAL'
      ? Boolean(find(left, name) && find(right, name))
      : (join.using_columns?.some((one) => isSame(one, name)) ?? false);
  // Shared columns are equal in both, unless an outer join takes them from the right.
  const isLeft = ['INNER', 'LEFT'].includes(join.join_type);
  return [
    ...left.map((one) =>
      isShared(one) && !isLeft ? { ...one, origin: either(one.origin, find(right, one.name)?.origin) } : one,
    ),
    ...right.map((one) => (isShared(one) ? { ...one, isMerged: true } : one)),
  ];
}

function fromColumns(from: From, tables: Tables): readonly Column[] {
  if (from.type === 'JOIN') {
    return joinColumns(from, tables);
  }
  const named = from.type === 'BASE_TABLE' ? tables.get(from.table_name?.toLowerCase() ?? '') : undefined;
  const columns = from.subquery ? queryColumns(from.subquery.node, tables) : (named ?? [UNKNOWN]);
  const table = from.alias || from.table_name;
  return renamed(columns, from.column_name_alias).map((column) => ({ ...column, table }));
}

function unite(ours: readonly Column[], theirs: readonly Column[], isByName: boolean): readonly Column[] {
  const isKnown = isCounted(ours) && isCounted(theirs);
  const united = ours.map(({ name, origin }, place) => {
    const other = isByName ? (find(theirs, name) ?? { origin }) : theirs.at(place);
    return { name, origin: isKnown ? either(origin, other?.origin) : undefined };
  });
  const added = isByName ? theirs.filter(({ name }) => !find(ours, name)) : [];
  return [...united, ...added.map(({ name, origin }) => ({ name, origin: isKnown ? origin : undefined }))];
}

function queryColumns(query: Query, outer: Tables): readonly Column[] {
  const tables = new Map(outer);
  for (const { key, value } of query.cte_map?.map ?? []) {
    tables.set(key.toLowerCase(), renamed(queryColumns(value.query_node, tables), value.aliases));
  }
  if (query.type === 'SET_OPERATION_NODE') {
    const { setop_type: kind, children } = query;
    const parts = children.map((child) => queryColumns(child, tables));
    return kind.startsWith('UNION')
      ? parts.reduce((all, part) => unite(all, part, kind !== 'UNION'))
      : parts[0];
  }
  if (query.type !== 'SELECT_NODE') {
    return [UNKNOWN];
  }
  const scope = fromColumns(query.from_table, tables);
  return query.select_list.flatMap((item) =>
    item.class === 'STAR'
      ? expandStar(item, scope)
      : { name: item.alias || (item.column_names?.at(-1) ?? ''), origin: originOf(item, scope) },
  );
}

/** `tree` is DuckDB's syntax tree of a query over `schemas`. The result looks up one of its columns by name. */
export function findOrigins(
  tree: unknown,
  schemas: ReadonlyMap<string, Schema>,
): (name: string) => Origin | undefined {
  const tables = [...schemas].map(([name, { fields }]): [string, Column[]] => [
    name.toLowerCase(),
    fields.map((field) => ({ name: field.name, origin: { fields: [field], isCast: false } })),
  ]);
  const query = (tree as SyntaxTree<Query>).statements?.at(0)?.node;
  const columns = query ? queryColumns(query, new Map(tables)) : [];
  return (name) => find(columns, name)?.origin;
}
