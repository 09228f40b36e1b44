// The spec of a table that is held in several files, each of which records its own.
import { isDeepStrictEqual } from 'node:util';
import type { Schema } from '../core/arrow.js';
import type { CollectionSpec, ColumnSpec, IndexSpec, Metric } from '../core/contracts/spec.js';
import * as z from '../core/zod.js';
import { SPEC_KEY, storedColumnSpec } from '../store/spec/column-spec.js';
import { MILVUS_DESCRIPTION_KEY, milvusSpec } from '../store/spec/milvus-description.js';
import { formatStored, parseStored } from '../store/stored-json.js';

/** In the schema's metadata: the specs that no field of the file carries, such as those of partition columns. */
export const OTHER_SPECS_KEY = 'vecferry.specs';

const otherSpecs = z.object({ columns: z.array(z.tuple([z.string(), storedColumnSpec])) });

export function withOtherSpecs(
  metadata: ReadonlyMap<string, string>,
  columns: readonly (readonly [string, ColumnSpec])[],
): Map<string, string> {
  const all = new Map(metadata);
  return columns.length > 0 ? all.set(OTHER_SPECS_KEY, formatStored({ columns })) : all;
}

/** Collects the different specs of a set of files. A large table has many files, and few such specs. */
export class FileSpecs {
  readonly #byText = new Map<string, CollectionSpec>();

  /** A damaged spec of a column that is not `wanted` does no harm. */
  constructor(private readonly wanted: readonly string[] | undefined) {}

  get all(): readonly CollectionSpec[] {
    return [...this.#byText.values()];
  }

  add({ fields, metadata }: Schema, file: string): void {
    const own = fields.flatMap(({ name, metadata: notes }) => {
      const text = notes.get(SPEC_KEY);
      return text === undefined ? [] : { name, text };
    });
    const others = metadata.get(OTHER_SPECS_KEY);
    // As in `withMilvusSpec`: where a column has a spec, steps may have changed the table since it left Milvus.
    const description = own.length > 0 || others ? undefined : metadata.get(MILVUS_DESCRIPTION_KEY);
    const id = JSON.stringify([own, others, description]);
    if (this.#byText.has(id)) {
      return;
    }
    const spec = new Map(description ? milvusSpec(description) : []);
    if (others) {
      const what = `the metadata "${OTHER_SPECS_KEY}" of ${file}`;
      const { columns } = parseStored(others, otherSpecs, what, 'write the file again without it');
      columns.forEach(([name, column]) => spec.set(name, column));
    }
    for (const { name, text } of own.filter((column) => this.wanted?.includes(column.name) ?? true)) {
      const what = `the metadata "${SPEC_KEY}" of column "${name}" in ${file}`;
      const hint = 'write the file again without it, or leave the column out with source.columns';
      spec.set(name, parseStored(text, storedColumnSpec, what, hint));
    }
    this.#byText.set(id, spec);
  }
}

/** The value that all have which have one. */
function agreed<Value>(values: readonly (Value | undefined)[]): Value | undefined {
  const [first, ...rest] = values.filter((value) => value !== undefined);
  return rest.every((value) => isDeepStrictEqual(value, first)) ? first : undefined;
}

function commonParams<Value>(
  one: Readonly<Record<string, Value>> = {},
  other: Readonly<Record<string, Value>> = {},
): Record<string, Value> | undefined {
  const common = Object.entries(one).filter(([name, value]) => other[name] === value);
  return common.length > 0 ? Object.fromEntries(common) : undefined;
}

/** The kinds of index that both have, with the parameters that are the same. */
function commonIndexes(ours: readonly IndexSpec[], theirs: readonly IndexSpec[]): IndexSpec[] {
  return ours.flatMap(({ family, quantization, params, native }) => {
    const alike = theirs.filter((index) => index.family === family && index.quantization === quantization);
    const same = alike.find(
      (one) => one.native?.store === native?.store && one.native?.type === native?.type,
    );
    const other = same ?? alike.at(0);
    const common = native && same && { ...native, params: commonParams(native.params, same.native?.params) };
    return other ? { family, quantization, params: commonParams(params, other.params), native: common } : [];
  });
}

/** What all agree on. One that says nothing, as the files of other programs do, contradicts none. */
export function uniteColumnSpecs(specs: readonly ColumnSpec[]): ColumnSpec {
  const metric = agreed(specs.map((spec) => spec.metric));
  const indexes = specs.map((spec) => spec.indexes).filter((list) => list !== undefined);
  const texts = specs.map((spec) => spec.full_text);
  const analyzer = agreed(texts.map((text) => text?.analyzer));
  return {
    metric,
    implied: (metric && specs.every((spec) => spec.implied ?? !spec.metric)) || undefined,
    indexes: indexes.length > 0 ? indexes.reduce(commonIndexes) : undefined,
    full_text: agreed(texts) ?? (analyzer === undefined ? undefined : { analyzer }),
    payload: agreed(specs.map((spec) => spec.payload)),
    field: agreed(specs.map((spec) => spec.field)),
  };
}

export function uniteSpecs(specs: readonly CollectionSpec[]): CollectionSpec {
  const names = new Set(specs.flatMap((spec) => [...spec.keys()]));
  return new Map(
    [...names].map((name) => [name, uniteColumnSpecs(specs.flatMap((spec) => spec.get(name) ?? []))]),
  );
}

/** The different metrics that files record for a column. */
export function recordedMetrics(specs: readonly CollectionSpec[], column: string): Metric[] {
  return [...new Set(specs.flatMap((spec) => spec.get(column)?.metric ?? []))].sort();
}
