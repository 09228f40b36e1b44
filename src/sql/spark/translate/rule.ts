// What a rule of translation is, and the pieces of Spark's SQL that many rules use.
import type { SqlType } from './types.js';

/** Its message names what has no exact counterpart in Spark. */
export class Obstacle extends Error {}

export interface Term {
  /** In Spark's SQL. It needs no brackets around it. */
  readonly sql: string;
  readonly type: SqlType;
  /** Of a constant other than null: a number for a float, microseconds for an interval, and otherwise its text. */
  readonly value?: string | number;
}

export interface Call {
  readonly name: string;
  readonly args: readonly Term[];
  /** Of the result. A number is cast to it after the rule, which fails if it does not fit. */
  readonly type: SqlType;
}

/** Undefined where these arguments have no exact translation. */
export type Written = string | { readonly fallible: string } | undefined;

/**
 * The names, separated by commas; a pattern for the kinds of the arguments, separated by spaces; and what to write,
 * given each argument's SQL. The first rule that matches decides.
 */
export type Rule = readonly [names: string, kinds: RegExp, write: (sql: string[], call: Call) => Written];

/** Marks SQL that fails on some rows, as DuckDB's does, so that Spark is never allowed to skip it. */
export function fallible(sql: string): Written {
  return { fallible: sql };
}

/** `sql`, but a failure where `condition` is true. */
export function unless(condition: string, reason: string, sql: string): string {
  return `CASE WHEN ${condition} THEN raise_error('${reason}') ELSE ${sql} END`;
}

/** A constant integer that is small enough for sums of two to fit Spark's positions, which have 32 bits. */
export function smallInteger({ type, value }: Term): number | undefined {
  return type.kind === 'int' && Math.abs(Number(value)) < 2 ** 30 ? Number(value) : undefined;
}

export function constantText({ type, value }: Term): string | undefined {
  return type.kind === 'text' ? (value as string | undefined) : undefined;
}
