// Comparisons, logic and choices. Both engines put NaN above all numbers and equal to itself, take -0.0 as equal to
// 0.0, and order text by its UTF-8 bytes.
import type { Call, Rule, Term } from './rule.js';

const ANY = /^/;
const ALIKE_SCALARS = /^(bool|int|float|decimal|text|blob|date|timestamp)( \1)*$/;

/**
 * Adding zero turns -0.0 into 0.0, which Spark's long IN lists tell apart. It also keeps the comparison from being
 * pushed into Parquet, whose statistics leave NaN out and whose dictionaries have two zeros.
 */
function compared({ sql, type }: Term): string {
  return type.kind === 'float' ? `(${sql} + 0F)` : sql;
}

function membership(_: string[], { name, args }: Call): string {
  const [value, ...list] = args.map(compared);
  return `${value} ${name} (${list.join(', ')})`;
}

function choice(sql: string[]): string {
  const branches = sql.slice(0, -1).map((part, place) => `${place % 2 === 0 ? 'WHEN' : 'THEN'} ${part}`);
  return `CASE ${branches.join(' ')} ELSE ${sql.at(-1)} END`;
}

function extreme(sql: string[], { name, type }: Call): string {
  if (new Set(sql).size === 1) {
    return sql[0];
  }
  if (type.kind !== 'float') {
    return `${name}(${sql.join(', ')})`;
  }
  // Of two zeros the first wins, but Spark takes least(a, b) and least(b, a) for one expression.
  const winner = `array_${name === 'least' ? 'min' : 'max'}(array(${sql.join(', ')}))`;
  // In 32 bits, DuckDB gives 0.0 for -0.0.
  return type.name === 'FLOAT' ? `${winner} + 0F` : winner;
}

export const COMPARISON_RULES: readonly Rule[] = [
  [
    '=, <>, <, <=, >, >=, IS DISTINCT FROM, IS NOT DISTINCT FROM',
    ALIKE_SCALARS,
    (_, { name, args }) => args.map(compared).join(` ${name} `),
  ],
  ['IN, NOT IN', ALIKE_SCALARS, membership],
  ['AND, OR', ANY, (sql, { name }) => sql.join(` ${name} `)],
  ['NOT', ANY, ([a]) => `NOT ${a}`],
  ['IS NULL, IS NOT NULL', ANY, ([a], { name }) => `${a} ${name}`],
  ['CASE', ANY, choice],
  ['COALESCE', ANY, (sql) => `coalesce(${sql.join(', ')})`],
  ['least, greatest', ALIKE_SCALARS, extreme],
];
