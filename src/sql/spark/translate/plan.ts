// Reads DuckDB's plan of a query into the tree of its one expression.
import { quotedIdentifier, quotedString } from '@duckdb/node-api';
import type { DuckDb } from '../../duckdb/batches.js';
import { Obstacle } from './rule.js';
import { type PlanType, type SqlType, sqlType } from './types.js';

export interface Node {
  /** A function's name, an operator as `OPERATORS` spells it, `column` or `constant`. */
  readonly name: string;
  readonly type: SqlType;
  /** Those of CASE are each condition with its result, and then the ELSE. */
  readonly args: readonly Node[];
  /** Of a column, in Spark's SQL. */
  readonly column?: string;
  /** Of a scalar constant, with any casts around it, in DuckDB's SQL. */
  readonly constant?: string;
}

interface PlanValue {
  readonly is_null: boolean;
  readonly value?: unknown;
}

interface PlanNode {
  readonly type: string;
  readonly return_type?: PlanType;
  readonly children?: readonly PlanNode[];
  readonly index?: string;
  readonly value?: PlanValue & { readonly type: PlanType };
  readonly qname?: { readonly path: readonly string[] };
  readonly function_data?: { readonly try_cast?: boolean };
  readonly case_checks?: readonly { readonly when_expr: PlanNode; readonly then_expr: PlanNode }[];
  readonly else_expr?: PlanNode;
}

interface Operator {
  readonly type: string;
  readonly expressions: readonly PlanNode[];
  readonly children: readonly Operator[];
}

const OPERATORS: Readonly<Record<string, string>> = {
  COMPARE_EQUAL: '=',
  COMPARE_NOTEQUAL: '<>',
  COMPARE_LESSTHAN: '<',
  COMPARE_LESSTHANOREQUALTO: '<=',
  COMPARE_GREATERTHAN: '>',
  COMPARE_GREATERTHANOREQUALTO: '>=',
  COMPARE_DISTINCT_FROM: 'IS DISTINCT FROM',
  COMPARE_NOT_DISTINCT_FROM: 'IS NOT DISTINCT FROM',
  COMPARE_IN: 'IN',
  COMPARE_NOT_IN: 'NOT IN',
  CONJUNCTION_AND: 'AND',
  CONJUNCTION_OR: 'OR',
  CASE_EXPR: 'CASE',
};

/** The plan has 64-bit integers, and writes Infinity and NaN bare, so each number is read as its text. */
function parsePlan(json: string): { plans?: Operator[] } {
  const tokens = /"[^"\\]*(?:\\.[^"\\]*)*"|(-?(?:\d[\d.eE+-]*|Infinity|NaN))/g;
  const quoted = json.replace(tokens, (token, number) => (number ? `"${token}"` : token));
  return JSON.parse(quoted) as { plans?: Operator[] };
}

function constantText(value: unknown, type: SqlType): string {
  if (type.kind === 'interval') {
    const { months = '0', days = '0', micros = '0' } = value as Record<string, string>;
    return `${months} months ${days} days ${micros} microseconds`;
  }
  if (type.kind === 'decimal' || type.name === 'HUGEINT') {
    const { upper, lower } =
      typeof value === 'string' ? { upper: '0', lower: value } : (value as Record<string, string>);
    const units = (BigInt(upper) << 64n) + BigInt(lower);
    const digits = String(units < 0n ? -units : units).padStart(type.scale + 1, '0');
    const point = digits.length - type.scale;
    return `${units < 0n ? '-' : ''}${digits.slice(0, point)}.${digits.slice(point)}`.replace(/\.$/, '');
  }
  if (!['bool', 'int', 'float', 'text', 'blob'].includes(type.kind)) {
    throw new Obstacle(`a constant of type ${type.name}`);
  }
  return String(value);
}

function constantNode({ is_null: isNull, value }: PlanValue, type: SqlType): Node {
  if (type.item && !isNull) {
    const { item } = type;
    const { children = [] } = value as { children?: PlanValue[] };
    return { name: 'list_value', type, args: children.map((child) => constantNode(child, item)) };
  }
  const constant = isNull ? 'NULL' : `CAST(${quotedString(constantText(value, type))} AS ${type.name})`;
  return { name: 'constant', type, args: [], constant };
}

function isEmptyList({ name, args }: Node): boolean {
  return name === 'list_value' && args.length === 0;
}

/** DuckDB binds a slice's absent bound as an empty list. */
function withBounds(args: readonly Node[]): Node[] {
  return args.map((arg, place) =>
    (place === 1 || place === 2) && isEmptyList(arg)
      ? constantNode({ is_null: false, value: place === 1 ? '1' : '-1' }, sqlType({ id: 'BIGINT' }))
      : arg,
  );
}

function nodeOf(given: PlanNode, columns: readonly string[]): Node {
  if (given.value) {
    return constantNode(given.value, sqlType(given.value.type));
  }
  // AND and OR state no type.
  const type = sqlType(given.return_type ?? { id: 'BOOLEAN' });
  if (given.type === 'BOUND_REF') {
    return { name: 'column', type, args: [], column: columns[Number(given.index)] };
  }
  const branches = given.case_checks?.flatMap((check) => [check.when_expr, check.then_expr]);
  const children = branches && given.else_expr ? [...branches, given.else_expr] : (given.children ?? []);
  const args = children.map((child) => nodeOf(child, columns));
  if (given.type === 'OPERATOR_CAST') {
    const name = given.function_data?.try_cast ? 'TRY_CAST' : 'CAST';
    const { constant } = args[0];
    if (constant === 'NULL' || (isEmptyList(args[0]) && type.name.endsWith('[]'))) {
      return { ...args[0], type };
    }
    return constant !== undefined && !type.item && (type.spark || type.kind === 'interval')
      ? { name: 'constant', type, args: [], constant: `${name}(${constant} AS ${type.name})` }
      : { name, type, args };
  }
  const name =
    given.type === 'BOUND_FUNCTION'
      ? (given.qname?.path.at(-1) ?? '')
      : (OPERATORS[given.type] ?? given.type.replace(/^(OPERATOR|COMPARE)_/, '').replaceAll('_', ' '));
  return { name, type, args: name === 'array_slice' ? withBounds(args) : args };
}

/** DuckDB cannot describe a plan that reads Parquet, so nulls of the same names and types stand for the columns. */
async function standIns(duck: DuckDb, from: string): Promise<string> {
  const [json] = await duck.row(`SELECT to_json(list([column_name, column_type])) FROM (DESCRIBE ${from})`);
  const columns = JSON.parse(json as string) as [string, string][];
  return columns.map(([name, type]) => `NULL::${type} AS ${quotedIdentifier(name)}`).join(', ');
}

/** `columns` are what to write for each column that `from` gives. */
export async function boundTree(
  duck: DuckDb,
  body: string,
  from: string,
  columns: readonly string[],
): Promise<Node> {
  const query = `SELECT ${body} FROM (SELECT ${await standIns(duck, from)})`;
  const [json] = await duck.row(`SELECT json_serialize_plan(${quotedString(query)}, optimize := false)`);
  const plan = parsePlan(json as string).plans?.[0];
  if (!plan) {
    throw new Obstacle('a part that DuckDB cannot describe');
  }
  if (plan.type !== 'LOGICAL_PROJECTION' || plan.children[0].type !== 'LOGICAL_PROJECTION') {
    throw new Obstacle('a subquery');
  }
  return nodeOf(plan.expressions[0], columns);
}
