// Writes a bound tree as Spark's SQL.
//
// Spark skips what cannot change a result: the right of `false AND`, or the other operand of a null. DuckDB computes
// those, and fails if they do. So each part that can fail is listed as a check, under the conditions in which DuckDB
// reaches it, and the whole expression computes its checks first.
import { writeCast } from './casts.js';
import { COMPARISON_RULES } from './comparisons.js';
import type { Constants } from './constants.js';
import { LETTER_CASE_RULES } from './letter-case.js';
import { literal, nullLiteral } from './literals.js';
import { NESTED_RULES } from './nested.js';
import { NUMBER_RULES } from './numbers.js';
import { PATTERN_RULES } from './patterns.js';
import type { Node } from './plan.js';
import { type Call, Obstacle, type Term, type Written } from './rule.js';
import { SLICE_RULES } from './slices.js';
import { TEXT_RULES } from './text.js';
import { TIME_RULES } from './times.js';

const RULES = [
  COMPARISON_RULES,
  NUMBER_RULES,
  TEXT_RULES,
  LETTER_CASE_RULES,
  PATTERN_RULES,
  SLICE_RULES,
  NESTED_RULES,
  TIME_RULES,
].flat();

/** Many rules repeat an argument, so nested calls multiply the text. */
const MAX_LENGTH = 200_000;

const SPOKEN: Readonly<Record<string, string>> = {
  '~~': 'LIKE',
  '!~~': 'NOT LIKE',
  '~~*': 'ILIKE',
  '!~~*': 'NOT ILIKE',
  '~~~': 'GLOB',
  like_escape: 'LIKE',
  not_like_escape: 'NOT LIKE',
  array_slice: 'a slice',
  array_extract: 'a subscript',
  list_value: 'a list',
};

interface Checked extends Term {
  readonly checks: readonly string[];
}

function spoken(name: string): string {
  if (Object.hasOwn(SPOKEN, name)) {
    return SPOKEN[name];
  }
  return /^[A-Z]/.test(name) ? name : `the ${/^\w/.test(name) ? 'function' : 'operator'} ${name}`;
}

function rulesFor(name: string): typeof RULES {
  return RULES.filter(([names]) => names.split(', ').includes(name));
}

function writeCall(call: Call): NonNullable<Written> {
  const { name, args } = call;
  const kinds = args.map(({ type }) => type.kind).join(' ');
  const write = rulesFor(name).find(([, pattern]) => pattern.test(kinds))?.[2];
  if (!write) {
    throw new Obstacle(`${spoken(name)} on ${[...new Set(args.map(({ type }) => type.name))].join(' and ')}`);
  }
  const operands = args.map(({ sql }) => sql);
  const written = write(operands, call);
  if (written === undefined) {
    throw new Obstacle(`${spoken(name)} with these arguments`);
  }
  return written;
}

/** Spark's `hash` computes every argument, null or not. */
function computing(checks: readonly string[]): string {
  return checks.length > 0 ? `hash(${[...new Set(checks)].join(', ')})` : '0';
}

function branching(condition: string, ifTrue: readonly string[], otherwise: readonly string[]): string[] {
  return ifTrue.length + otherwise.length > 0
    ? [`CASE WHEN ${condition} THEN ${computing(ifTrue)} ELSE ${computing(otherwise)} END`]
    : [];
}

/** DuckDB spares arguments only in CASE, in COALESCE, and in the AND and OR that make up a condition of CASE. */
function checksOf(name: string, args: readonly Checked[], isCondition: boolean): readonly string[] {
  if (args.every(({ checks }) => checks.length === 0)) {
    return [];
  }
  const [first, ...rest] = args;
  const later = (terms: Checked[]): readonly string[] => checksOf(name, terms, isCondition);
  if (name === 'CASE' && rest.length > 0) {
    return [...first.checks, ...branching(first.sql, rest[0].checks, later(rest.slice(1)))];
  }
  if (name === 'COALESCE') {
    return [...first.checks, ...branching(`${first.sql} IS NULL`, later(rest), [])];
  }
  if (isCondition && name === 'AND') {
    return [...first.checks, ...branching(first.sql, later(rest), [])];
  }
  if (isCondition && name === 'OR') {
    return [...first.checks, ...branching(first.sql, [], later(rest))];
  }
  return args.flatMap(({ checks }) => checks);
}

/** A divisor from CASE, which NULLIF is too, has been kept from zero. */
function mayDivideByZero({ name, type, args }: Node): boolean {
  const divides = name === '//' || (type.kind === 'int' && (name === '%' || name === 'mod'));
  return (
    (divides && !/^(constant|CASE)$/.test(args[1].name)) || (name !== 'CASE' && args.some(mayDivideByZero))
  );
}

/** In a condition, DuckDB's AND stops at a null, and Spark's only at false. */
function stoppingAtNull(args: readonly Checked[]): readonly Checked[] {
  const mayFail = args.some(({ checks }) => checks.length > 0);
  return mayFail ? args.map((arg) => ({ ...arg, sql: `(${arg.sql} <=> true)` })) : args;
}

function termOf(node: Node, constants: Constants, isCondition: boolean): Checked {
  const { name, type, column, constant } = node;
  if (column !== undefined) {
    return { sql: column, type, checks: [] };
  }
  if (constant !== undefined) {
    const value = constants.get(constant) ?? undefined;
    return { sql: value === undefined ? nullLiteral(type) : literal(value, type), type, value, checks: [] };
  }
  const isCast = name === 'CAST' || name === 'TRY_CAST';
  if (!isCast && rulesFor(name).length === 0) {
    throw new Obstacle(spoken(name));
  }
  // Whether `b <> 0 AND a // b > 1` fails in DuckDB depends on what its optimiser learns of the batch.
  if (name === 'AND' && !isCondition && mayDivideByZero(node)) {
    throw new Obstacle('// or % by a column within AND, unless the divisor is in NULLIF');
  }
  const isConditionAt = (place: number): boolean =>
    name === 'CASE'
      ? place % 2 === 0 && place < node.args.length - 1
      : isCondition && /^(AND|OR)$/.test(name);
  const terms = node.args.map((arg, place) => termOf(arg, constants, isConditionAt(place)));
  const args = isCondition && name === 'AND' ? stoppingAtNull(terms) : terms;
  const written = isCast ? writeCast(args[0], type, name === 'TRY_CAST') : writeCall({ name, args, type });
  const bare = typeof written === 'string' ? written : written.fallible;
  const isNumber = ['int', 'float', 'decimal'].includes(type.kind);
  const sql = isNumber && !isCast ? `CAST(${bare} AS ${type.spark})` : `(${bare})`;
  const checks = [...checksOf(name, args, isCondition), ...(typeof written === 'string' ? [] : [sql])];
  if (checks.reduce((length, check) => length + check.length, sql.length) > MAX_LENGTH) {
    throw new Obstacle('an expression of this size');
  }
  return { sql, type, checks };
}

export function writeTree(tree: Node, constants: Constants): string {
  const { sql, checks } = termOf(tree, constants, false);
  const inner = checks.filter((check) => check !== sql);
  // The condition always holds, which the optimiser cannot see. Without the ELSE, a filter would take it apart.
  return inner.length === 0
    ? sql
    : `(CASE WHEN (${computing(inner)} | 1) <> 0 THEN ${sql} ELSE raise_error('') END)`;
}
