// Queries that give the least key of a view that is at fault, as text, or no row.
import { type Dialect, isBytes, type Typed } from './dialects.js';

function least(keys: readonly Typed[], rest: string): string {
  const texts = keys.map((key) => (isBytes(key) ? `hex(${key.sql})` : `CAST(${key.sql} AS STRING)`));
  const list = texts.map((text, place) => `${text} AS vecferry_part_${place}`).join(', ');
  return `SELECT ${list} ${rest} ORDER BY ${listOf(keys)} LIMIT 1`;
}

function listOf(keys: readonly Typed[]): string {
  return keys.map(({ sql }) => sql).join(', ');
}

function hasNull(keys: readonly Typed[]): string {
  return `(${keys.map(({ sql }) => `${sql} IS NULL`).join(' OR ')})`;
}

/** For a join, where a key with a null in it matches nothing, however often it comes. */
export function repeatedKeyQuery(view: string, keys: readonly Typed[], { kind }: Dialect): string {
  // DuckDB sorts in half the time that it groups. Spark would sort such a window in one task.
  const isRepeat = keys
    .map(({ sql }) => `${sql} = lag(${sql}) OVER (ORDER BY ${listOf(keys)})`)
    .join(' AND ');
  const grouped = `GROUP BY ${listOf(keys)} HAVING count(*) > 1 AND NOT ${hasNull(keys)}`;
  return least(keys, `FROM ${view} ${kind === 'duckdb' ? `QUALIFY ${isRepeat}` : grouped}`);
}

/** For the job's key, which must be unique, and not null unless `allowsNull`. */
export function faultyKeyQuery(view: string, keys: readonly Typed[], allowsNull: boolean): string {
  const isFaulty = `count(*) > 1${allowsNull ? '' : ` OR ${hasNull(keys)}`}`;
  return least(keys, `FROM ${view} GROUP BY ${listOf(keys)} HAVING ${isFaulty}`);
}
