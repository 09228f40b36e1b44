// Some stores have no columns: a record is a text id, a vector, perhaps a text, and JSON values by key. A layout says
// where each column lies in one. The store keeps it with the collection, so that the same table comes back.
import type { Field } from '../../core/arrow.js';
import { typeName } from '../../core/columnar/field.js';
import { invalid } from '../../core/errors.js';
import { parseTypeText } from '../../formats/values/type-text.js';
import * as z from '../../core/zod.js';
import { declaredField, originOf, originSpec } from '../origins.js';
import { columnSpec, storedColumnSpec, withColumnSpec } from '../spec/column-spec.js';
import { formatStored, parseStored } from '../stored-json.js';

export interface StoredRecord {
  readonly id: string;
  readonly vector: readonly number[] | Float32Array;
  /** By slot, such as `#document`. Undefined where it is not read, or not to be written. */
  readonly texts: Readonly<Record<string, string | null | undefined>>;
  /** Each value as JSON text, which tells 1.0 from 1 and keeps every digit. */
  readonly metadata: ReadonlyMap<string, string>;
}

export interface PlacedColumn {
  readonly field: Field;
  /** A metadata key; or `#id`, `#embedding`, `#payload` for all keys that have no column, or a text's `#name`. */
  readonly slot: string;
}

export interface RecordLayout {
  readonly columns: readonly PlacedColumn[];
  /** Empty where ids are made up. */
  readonly key: readonly string[];
  /** The schema's. */
  readonly metadata: Readonly<Record<string, string>>;
}

/** In the metadata of a source's field: the text slot that it came from, and takes again. */
export const SLOT_KEY = 'vecferry:slot';

export const fieldOf = (name: string, type: string): Field => parseTypeText(name, type) as Field;

export const isTextSlot = (slot: string): boolean => /^#(?!(id|embedding|payload)$)/.test(slot);

export function fieldIn(columns: readonly PlacedColumn[], slot: string): Field | undefined {
  return columns.find((column) => column.slot === slot)?.field;
}

/** The metadata keys that are no part of the payload. */
export function keysTaken(columns: readonly PlacedColumn[]): Set<string> {
  return new Set(columns.map(({ slot }) => slot).filter((slot) => !slot.startsWith('#')));
}

const storedLayout = z.object({
  columns: z.array(originSpec.extend({ slot: z.string(), spec: storedColumnSpec.optional() })),
  key: z.array(z.string()),
  metadata: z.record(z.string(), z.string()),
});

export function parseLayout(text: string, what: string): RecordLayout {
  const found = parseStored(text, storedLayout, what, 'remove it');
  const columns = found.columns.flatMap(({ slot, spec, ...origin }) => {
    const field = declaredField(origin);
    return field ? { slot, field: withColumnSpec(field, spec) } : [];
  });
  return { ...found, columns };
}

export function formatLayout({ columns, key, metadata }: RecordLayout): string {
  const origins = columns.map(({ field, slot }) => ({ ...originOf(field), slot, spec: columnSpec(field) }));
  return formatStored({ columns: origins, key, metadata });
}

/** The layout of a collection once a job has written to it. Other jobs' columns stay, and so do the recorded specs. */
export function extendLayout(name: string, old: RecordLayout, job: RecordLayout): RecordLayout {
  const moved = old.columns.find(({ field, slot }) =>
    job.columns.some((one) => one.field.name === field.name && one.slot !== slot),
  );
  const hasOtherKey =
    old.key.length !== job.key.length || (job.key.length > 1 && old.key.join() !== job.key.join());
  if (hasOtherKey || moved) {
    const fact = hasOtherKey
      ? `has ${old.key.length > 0 ? `the key ${old.key.join(', ')}` : 'no key'}`
      : `holds "${moved?.field.name}" as ${moved?.slot}`;
    throw invalid(`${name} ${fact}, unlike the job`, 'build it anew with --mode replace');
  }
  const kept = old.columns.map(({ field, slot }) => {
    const given = fieldIn(job.columns, slot) ?? field;
    const isSame = given.name === field.name && typeName(given) === typeName(field);
    return { slot, field: isSame ? field.clone({ nullable: field.nullable || given.nullable }) : given };
  });
  const added = job.columns.filter(({ slot }) => !fieldIn(old.columns, slot));
  return { columns: [...kept, ...added], key: job.key, metadata: old.metadata };
}
