// Decides which indexes a run builds or keeps current, and which spec a new table records.
import type {
  CollectionSpec,
  ColumnSpec,
  Field,
  RecordBatch,
  SearchOptions,
  SearchPlan,
  TargetInput,
} from 'vecferry/connector';
import {
  collectionSpec,
  columnNamed,
  fieldsNamed,
  floatFormatOf,
  hasUnitLength,
  invalid,
  isNull,
  itemStart,
  listItemOf,
  MILVUS_DESCRIPTION_KEY,
  range,
  Schema,
  withColumnSpec,
  withMilvusSpec,
} from 'vecferry/connector';
import type { TableMapping } from '../mapping.js';
import { describeIndex, isSameKind, tooFewRows } from './build.js';
import { CAPABILITIES, defaultMetric, type LanceIndex, rivalsOf } from './capabilities.js';
import { chooseIndexes, type ChosenIndex, indexesFor, type TableColumn } from './choose.js';
import { isBuiltAs, type StoredIndex, type TableSearch } from './stored.js';

interface IndexPlan extends Pick<SearchPlan, 'warnings' | 'notices' | 'differences'> {
  /** The table's, with the spec if it is new. */
  readonly schema: Schema;
  /** To be built after the commit, or kept current. It grows with what `notice` finds, and so do the differences. */
  readonly indexes: readonly LanceIndex[];
  /** Takes each converted batch. */
  notice(batch: RecordBatch): void;
  readonly actions: readonly string[];
}

/** Refuses an index for a list of floats whose length can vary, with the type that would make it a vector. */
function checkLists(columns: readonly TableColumn[], { index, metric, indexes = {} }: SearchOptions): void {
  const isForAny = (index ?? metric) && !columns.some(({ stored }) => defaultMetric(stored));
  for (const { column, stored, sample } of columns) {
    const item = listItemOf(stored);
    const isAsked = Object.hasOwn(indexes, column.name) ? indexes[column.name].type !== 'NONE' : isForAny;
    if (isAsked && item && floatFormatOf(item) && !defaultMetric(stored)) {
      const row = sample && listItemOf(column) && range(sample.length).find((at) => !isNull(sample, at));
      const size = sample && row !== undefined ? itemStart(sample, row + 1) - itemStart(sample, row) : 768;
      throw invalid(
        `column "${column.name}" cannot be indexed: Lance indexes fixed-size lists of float16, float32, float64 or uint8`,
        `for a new table, set target.types: {${column.name}: "float32[${size}]"}`,
      );
    }
  }
}

/** Indexes that the table only translated from an earlier source give way to those that the source has now. */
function previousSpec(before: TableSearch, source: Schema): CollectionSpec {
  const given = collectionSpec(source);
  const entries = [...collectionSpec(before.schema)].map(([name, spec]): [string, ColumnSpec] => {
    const isOwn = spec.indexes?.[0].native?.store === CAPABILITIES.store;
    return [name, isOwn || !given.get(name)?.indexes ? spec : { ...spec, indexes: undefined }];
  });
  return new Map(entries);
}

/** Lance's default needs no record. */
function withSpec({ fields, metadata }: Schema, spec: CollectionSpec, options: SearchOptions): Schema {
  const record = (field: Field): Field => {
    const given = spec.get(field.name);
    const isDefault = given?.implied && given.metric === defaultMetric(field);
    return withColumnSpec(field, isDefault ? { ...given, metric: undefined, implied: undefined } : given);
  };
  const kept = [...metadata].filter(
    ([name]) => options.copy_schema !== false || name !== MILVUS_DESCRIPTION_KEY,
  );
  return new Schema(fields.map(record), new Map(kept));
}

/** In a table that exists: what the job asks for, and what the table's own record calls for. Any other index stays. */
function maintained(
  columns: readonly TableColumn[],
  chosen: readonly ChosenIndex[],
  stored: readonly StoredIndex[],
  { indexes = {} }: SearchOptions,
): ChosenIndex[] {
  const asked = chosen.flatMap((index): LanceIndex | never[] => {
    const rivals = rivalsOf(index, stored).filter(({ metric }) => metric === index.metric);
    const isSatisfied = index.asked === 'some' && !rivals.some((other) => isSameKind(other, index));
    return index.asked ? ((isSatisfied ? rivals.at(0) : undefined) ?? index) : [];
  });
  const recorded = columns
    .filter(({ column }) => !Object.hasOwn(indexes, column.name) || indexes[column.name].type !== 'NONE')
    .flatMap(indexesFor);
  const isDue = (index: LanceIndex): boolean =>
    rivalsOf(index, asked).length === 0 &&
    (stored.some((other) => isBuiltAs(other, index)) || rivalsOf(index, stored).length === 0);
  return [...asked, ...recorded.filter(isDue)];
}

function actionFor(index: LanceIndex, stored: readonly StoredIndex[]): string {
  const rivals = rivalsOf(index, stored);
  if (rivals.some((other) => isSameKind(other, index))) {
    return `keep ${describeIndex(index)} up to date`;
  }
  return `build ${describeIndex(index)}${rivals.length > 0 ? ` in place of ${describeIndex(rivals[0])}` : ''}`;
}

/** `before` is the table that is there, which holds `storedRows`. */
export function planIndexes(
  mapping: TableMapping,
  input: TargetInput,
  options: SearchOptions,
  before: TableSearch | undefined,
  storedRows: number,
): IndexPlan {
  const { isNew } = mapping;
  const schema = isNew
    ? mapping.schema
    : withMilvusSpec(new Schema(mapping.schema.fields, before?.schema.metadata));
  const columns = input.schema.fields.map((column) => ({
    column,
    stored: schema.fields.find(({ name }) => name === column.name) as Field,
    sample: columnNamed(input.sample, column.name),
  }));
  checkLists(columns, options);
  const chosen = chooseIndexes(columns, options, before && previousSpec(before, input.schema));
  const stored = before?.indexes ?? [];
  const wanted = isNew ? chosen.indexes : maintained(columns, chosen.indexes, stored, options);
  const spared = new Set(
    wanted.filter((index) => index.isForLengths && (isNew || rivalsOf(index, stored).length === 0)),
  );
  const indexes: LanceIndex[] = [];
  const differences = [...chosen.differences];
  const add = (index: LanceIndex): void => {
    const { column, metric } = index;
    indexes.push(index);
    if (before && (metric === 'COSINE' || metric === 'IP') && rivalsOf(index, stored).length === 0) {
      differences.push(
        `"${column}" has no index, so Lance searches it by L2 and not by ${metric}; sync --full builds one`,
      );
    }
  };
  const notice = (batch: RecordBatch): void =>
    spared.forEach((index) => {
      if (!hasUnitLength(fieldsNamed(batch.schema, [index.column])[0], columnNamed(batch, index.column))) {
        spared.delete(index);
        add(index);
      }
    });
  wanted.filter((index) => !spared.has(index)).forEach(add);
  notice(input.sample);
  const sparing = [...spared].map(
    ({ column, metric }) =>
      `"${column}" gets no index for ${metric} while its vectors have length 1, since Lance's L2 then finds the same neighbours`,
  );
  const mostRows = (input.rowCount ?? Infinity) + (isNew ? 0 : storedRows);
  const lost = stored
    .filter((index) => rivalsOf(index, indexes).length === 0)
    .map(({ name, column }) => `the index ${name} of column "${column}" goes with the replaced rows`);
  // A difference starts with its column's name.
  const isMended = (text: string): boolean =>
    chosen.indexes.some(({ column, asked, metric }) => asked && metric && text.startsWith(`"${column}" `));
  const lasting = chosen.differences.filter((text) => !isMended(text) || chosen.warnings.includes(text));
  const untrained = indexes.flatMap((index) => tooFewRows(index, mostRows) ?? []);
  return {
    schema: isNew ? withSpec(schema, chosen.spec, options) : mapping.schema,
    indexes,
    notice,
    actions: indexes.map((index) => actionFor(index, isNew ? [] : stored)),
    warnings: [...(isNew ? [...chosen.warnings, ...lost] : lasting), ...untrained],
    notices: isNew ? [...chosen.notices, ...sparing] : [],
    differences,
  };
}
