// Keeps a column's spec in its field's metadata, where Parquet and Lance store it too.
import { type Field, Schema } from '../../core/arrow.js';
import {
  type CollectionSpec,
  type ColumnSpec,
  INDEX_FAMILIES,
  type IndexSpec,
  METRICS,
  QUANTIZATIONS,
} from '../../core/contracts/spec.js';
import * as z from '../../core/zod.js';
import { formatStored, parseStored } from '../stored-json.js';

export const SPEC_KEY = 'vecferry:spec';

const params = z.record(z.string(), z.string());
const store = z.string();
const yes = z.boolean().optional();

const storedIndex = z.object({
  family: z.enum(INDEX_FAMILIES),
  quantization: z.enum(QUANTIZATIONS).optional(),
  params: z.record(z.string(), z.number()).optional(),
  native: z
    .object({ store, type: z.string(), name: z.string().optional(), params: params.optional() })
    .optional(),
});

export const storedColumnSpec = z.object({
  metric: z.enum(METRICS).optional(),
  implied: yes,
  recorded: yes,
  indexes: z.array(storedIndex).optional(),
  full_text: z.object({ analyzer: z.string(), native: z.object({ store, params }).optional() }).optional(),
  payload: yes,
  field: z.string().optional(),
});

export function columnSpec({ name, metadata }: Field): ColumnSpec | undefined {
  const text = metadata.get(SPEC_KEY);
  const what = `the metadata "${SPEC_KEY}" of column "${name}"`;
  return text === undefined ? text : parseStored(text, storedColumnSpec, what, 'remove that metadata');
}

/** Replaces the field's spec. An empty or undefined one removes it. */
export function withColumnSpec(field: Field, spec: ColumnSpec | undefined): Field {
  const metadata = new Map(field.metadata);
  const text = formatStored({ ...spec, indexes: spec?.indexes?.length ? spec.indexes : undefined });
  if (text === formatStored({})) {
    metadata.delete(SPEC_KEY);
  } else {
    metadata.set(SPEC_KEY, text);
  }
  return field.clone({ metadata });
}

export function collectionSpec({ fields }: Pick<Schema, 'fields'>): CollectionSpec {
  return new Map(
    fields.flatMap((field) => {
      const spec = columnSpec(field);
      return spec ? [[field.name, spec] as const] : [];
    }),
  );
}

/** Gives each column its spec, and takes it from those that `spec` lacks. */
export function withCollectionSpec({ fields, metadata }: Schema, spec: CollectionSpec): Schema {
  const described = fields.map((field) => withColumnSpec(field, spec.get(field.name)));
  return new Schema(described, metadata);
}

/** The type as its own store names it, or else as in `hnsw_sq`. */
export function indexName({ family, quantization, native }: IndexSpec): string {
  return native?.type ?? (quantization ? `${family}_${quantization}` : family);
}

/** As in ` (M=16, efConstruction=200)`, or empty. */
export function paramsText(given: Readonly<Record<string, string | number>> = {}): string {
  const pairs = Object.entries(given).map(([name, value]) => `${name}=${value}`);
  return pairs.length > 0 ? ` (${pairs.sort().join(', ')})` : '';
}

/** For people, as in `IP, IVF_PQ index (partitions=4)`. Empty if the spec says nothing about searches. */
export function describeColumnSpec(spec: ColumnSpec): string {
  const parts = [
    spec.metric && (spec.implied ? `${spec.metric} by default` : spec.metric),
    ...(spec.indexes ?? []).map(
      (index) => `${indexName(index)} index${paramsText({ ...index.params, ...index.native?.params })}`,
    ),
    spec.full_text && `full-text index (${spec.full_text.analyzer})`,
    spec.payload && 'payload',
  ];
  return parts.filter(Boolean).join(', ') + (spec.recorded ? ', on record only' : '');
}
