// The step `join` in a query.
import { Type } from '../../core/arrow.js';
import { typeOf } from '../../core/columnar/field.js';
import type { JoinOperation, Operation } from '../../core/contracts/relation.js';
import { asItIs } from './carriers.js';
import type { Chain } from './chain.js';
import type { Dialect, Typed } from './dialects.js';
import { repeatedKeyQuery } from './key-checks.js';
import { hiddenField, ROW } from './rows.js';
import { type Table, typedIn } from './table.js';
import { addedBy } from './uses.js';

export type Join = Extract<Operation, JoinOperation>;

/** The outcomes that `vecferry_tally` counts. A row's second and later matches are UNCOUNTED. */
export const [MATCHED, UNMATCHED, WITHOUT_KEY, UNCOUNTED] = [0, 1, 2, 3];

/** The query that finds a repeated key on the right side. Undefined for a join that allows repeats. */
export function repeatsQuery(join: Join, right: Table, dialect: Dialect): string | undefined {
  const keys = join.rightKeys.map((name) => typedIn(right, name, dialect));
  return join.isMany || join.how === 'anti' ? undefined : repeatedKeyQuery(right.view, keys, dialect);
}

function tally(number: number, keys: readonly Typed[], found: string, match: string | undefined): string {
  const isText = ({ held }: Typed): boolean => typeOf(held).typeId === Type.Utf8;
  const blank = [
    ...keys.map(({ sql }) => `${sql} IS NULL`),
    ...(keys.every(isText) ? [keys.map(({ sql }) => `${sql} = ''`).join(' AND ')] : []),
  ];
  const cases = [
    ...(match ? [`WHEN ${match} > 1 THEN ${UNCOUNTED}`] : []),
    `WHEN ${found} THEN ${MATCHED} WHEN ${blank.join(' OR ')} THEN ${WITHOUT_KEY} ELSE ${UNMATCHED}`,
  ];
  return `vecferry_tally(${number}, CASE ${cases.join(' ')} END, ${keys.map(({ sql }) => sql).join(', ')})`;
}

/** Where a key may have several rows, the column `match` counts them in the right side's order. */
function rightSide({ how, isMany, rightKeys }: Join, right: Table, match: string, dialect: Dialect): string {
  const keys = [...new Set(rightKeys)].map((name) => typedIn(right, name, dialect).sql).join(', ');
  if (how === 'anti' || !isMany) {
    return how === 'anti' ? `(SELECT DISTINCT ${keys} FROM ${right.view})` : right.view;
  }
  const window = `PARTITION BY ${keys} ORDER BY ${typedIn(right, ROW.name, dialect).sql}`;
  return `(SELECT *, row_number() OVER (${window}) AS ${match} FROM ${right.view})`;
}

/** `number` tells the join from the query's others. */
export function addJoin(chain: Chain, join: Join, right: Table, number: number): void {
  const { dialect } = chain;
  const { how, leftKeys, rightKeys, taken, schema } = join;
  const isMany = join.isMany && how !== 'anti';
  const left = leftKeys.map((name) => chain.typed(name, 'l.'));
  const theirs = rightKeys.map((name) => typedIn(right, name, dialect, 'r.'));
  const match = `vecferry_match_${chain.order.length}`;
  const fields = [
    ...leftKeys.map((name) => chain.columns.get(name)),
    ...rightKeys.map((name) => right.columns.get(name)),
  ];
  const isNever = fields.some((column) => column && typeOf(column.field).typeId === Type.Null);
  const on = isNever ? 'false' : left.map(({ sql }, place) => `${sql} = ${theirs[place].sql}`).join(' AND ');
  const found = `${theirs[0].sql} IS NOT NULL`;
  const kept = { left: undefined, inner: found, anti: `NOT (${found})` }[how];
  const count = tally(number, left, found, isMany ? `r.${match}` : undefined);
  // The tally and the condition form one comparison, so that the optimizer cannot filter rows before it counts them.
  const where = dialect.hasTally ? count + (kept ? ` = (${kept})` : '') : kept;

  const members = chain.members('l.');
  for (const [place, field] of addedBy(join).entries()) {
    const column = right.columns.get(taken[place]);
    if (column) {
      members.set(field.name, [typedIn(right, taken[place], dialect, 'r.').sql, column]);
    }
  }
  if (isMany && chain.order.length > 0) {
    const field = hiddenField(match.replace('vecferry_', ''));
    members.set(field.name, [`CAST(coalesce(r.${match}, 1) AS BIGINT)`, asItIs(field)]);
    chain.order = [...chain.order, field];
  }
  const rest = `FROM ${chain.from} l LEFT JOIN ${rightSide(join, right, match, dialect)} r ON ${on}${where ? `\n  WHERE ${where}` : ''}`;
  chain.add('join', schema.fields, members, rest, 'l.');
  chain.isShuffled = true;
  chain.unique = isMany ? [] : chain.unique;
}
