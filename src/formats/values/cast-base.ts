// What a cast is, and the parts that casts and a store's checks are made of.
import type { Data, DataType, Field } from '../../core/arrow.js';
import { type ColumnParts, isNull, makeColumn, validityOf } from '../../core/columnar/column.js';
import { gatherRows, nullColumn } from '../../core/columnar/gather.js';
import type { Refuse } from '../../core/contracts/bad-rows.js';
import { jsonTextReader, type TextReader } from '../json/write.js';
import { scalarTextReader } from './scalar-text.js';

/** Brings one plain column into another type, checking each value. Nulls stay null. */
export interface Cast {
  apply(data: Data, refuse: Refuse): Data;
  /** Set when values change form. */
  readonly conversion?: string;
  readonly lossy?: boolean;
}

export const UNCHANGED: Cast = { apply: (data) => data };

/** One cast after another. Undefined if any of them is. */
export function chain(...casts: Cast[]): Cast;
export function chain(...casts: (Cast | undefined)[]): Cast | undefined;
export function chain(...given: (Cast | undefined)[]): Cast | undefined {
  const casts = given.filter((cast) => cast !== undefined);
  const whole: Cast = {
    lossy: casts.some((cast) => cast.lossy),
    conversion: casts.flatMap((cast) => cast.conversion ?? []).join(', then ') || undefined,
    apply: (data, refuse) => casts.reduce((column, cast) => cast.apply(column, refuse), data),
  };
  return casts.length === given.length ? whole : undefined;
}

/** Says what is wrong with a row that is not null, if anything. */
export type RowTest = (row: number) => string | undefined;

/** Refuses each row that has a fault, and answers those rows. */
export function refuseFaults(data: Data, test: RowTest, refuse: Refuse, remedy?: string): Set<number> {
  const refused = new Set<number>();
  for (let row = 0; row < data.length; row++) {
    const fault = isNull(data, row) ? undefined : test(row);
    if (fault !== undefined) {
      refused.add(row);
      refuse(row, fault, remedy);
    }
  }
  return refused;
}

/** A link for `chain` that only checks. A column with faults is copied, and they become nulls. */
export function checking(testOf: (data: Data) => RowTest, remedy?: string): Cast {
  return {
    apply(data: Data, refuse: Refuse): Data {
      const refused = refuseFaults(data, testOf(data), refuse, remedy);
      return refused.size === 0 ? data : replaceRows(data, refused, nullColumn(data.type, 1));
    },
  };
}

export function replaceRows(data: Data, rows: ReadonlySet<number>, filler: Data): Data {
  return gatherRows(data.type, data.length, (row) => (rows.has(row) ? [filler, 0] : [data, row]));
}

/** A column of `type` with the rows and nulls of `data`. */
export function columnLike(data: Data, type: DataType, parts: ColumnParts): Data {
  return makeColumn(type, data.length, { ...parts, validity: validityOf(data) });
}

/** Each row's text, or null. */
export function textsOf(data: Data, read: TextReader): (string | null)[] {
  return Array.from({ length: data.length }, (_, row) => (isNull(data, row) ? null : read(row)));
}

/** Reads a scalar in its text form and a nested value as JSON: what `columnFromText` takes. */
export function textReader(field: Field, data: Data): TextReader {
  return scalarTextReader(field, data) ?? jsonTextReader(field, data);
}
