// Chooses the indexes of a new table: the shared plan, in the form that Lance can build.
import type {
  CollectionSpec,
  ColumnSpec,
  Field,
  FullTextSpec,
  Params,
  PlannedIndex,
  SearchColumn,
  SearchOptions,
  SearchPlan,
} from 'vecferry/connector';
import {
  columnSpec,
  DataType,
  hasUnitLength,
  invalid,
  planSearch,
  Type,
  typeName,
  typeOf,
  withColumnSpec,
} from 'vecferry/connector';
import {
  CAPABILITIES,
  defaultMetric,
  FULL_TEXT,
  type LanceIndex,
  LANGUAGES,
  sortOf,
} from './capabilities.js';

const FLAT = { type: 'IVF_FLAT', params: { num_partitions: '1' } };
/** LanceDB's own, for a parameter that is left out. */
const HNSW_DEFAULTS = { m: 20, ef_construction: 300 };

export interface TableColumn extends Pick<SearchColumn, 'column' | 'sample'> {
  /** The column as the table has it. */
  readonly stored: Field;
}

export interface ChosenIndex extends LanceIndex {
  /** It only holds the metric, so vectors of length 1 can do without it. */
  readonly isForLengths?: boolean;
  /** `kind`: the job names its type or its analyzer. `some`: it asks for an index or a metric, and leaves the kind open. */
  readonly asked?: 'kind' | 'some' | undefined;
}

interface IndexChoices extends Pick<SearchPlan, 'spec' | 'warnings' | 'notices' | 'differences'> {
  readonly indexes: readonly ChosenIndex[];
}

function tokenizerFor({ analyzer, native }: FullTextSpec): Params {
  if (native?.store === CAPABILITIES.store) {
    return native.params;
  }
  const language = LANGUAGES.find((name) => name.toLowerCase() === analyzer);
  return {
    base_tokenizer: analyzer === 'whitespace' ? analyzer : 'simple',
    ...(language && { language }),
    stem: String(language !== undefined),
    remove_stop_words: String(language !== undefined),
  };
}

function dimsOf(field: Field): number | undefined {
  const type = typeOf(field);
  return DataType.isFixedSizeList(type) ? type.listSize : undefined;
}

/** Where no number of sub-vectors is given, LanceDB rounds its usual one up to an even one, which may not divide `dims`. */
function takesFourBits({ num_sub_vectors: given }: Params, dims = 0): boolean {
  const usual = dims / ([16, 8].find((size) => dims % size === 0) ?? dims);
  const count = Number(given ?? usual + (usual % 2));
  return count % 2 === 0 && dims % count === 0;
}

/** A rule that the capabilities cannot express: how an index breaks it, and the nearest one that does not. */
function faultOf(index: LanceIndex, field: Field): [fault: string, nearest: LanceIndex] | undefined {
  const { type, params } = index;
  const held = typeOf(field);
  const isCountable = DataType.isInt(held) || sortOf(field) !== 'number';
  if ((type === 'BTREE' && held.typeId === Type.LargeUtf8) || (type === 'BITMAP' && !isCountable)) {
    const nearest = { ...index, type: type === 'BTREE' ? 'BITMAP' : 'BTREE' };
    return [`${typeName(field)} takes no ${type}; the nearest that it takes is ${nearest.type}`, nearest];
  }
  const { num_bits: bits = '8', ...withoutBits } = params;
  if (type === 'IVF_PQ' && bits !== '8' && !(bits === '4' && takesFourBits(params, dimsOf(field)))) {
    return ['num_bits must be 8, or 4 with an even num_sub_vectors', { ...index, params: withoutBits }];
  }
  const { m, ef_construction: candidates } = { ...HNSW_DEFAULTS, ...params };
  if (Number(candidates) < Number(m)) {
    const nearest = { ...index, params: { ...params, ef_construction: String(m) } };
    return [`ef_construction must be at least m, ${m}`, nearest];
  }
  return undefined;
}

/** The nearest index that Lance can build. It refuses one that is wrong in what the job has named. */
function buildable(planned: PlannedIndex, field: Field, isNamed: boolean, warnings: string[]): LanceIndex {
  const { column, type, metric, params, asked, from } = planned;
  const index = { column, type, metric, params, ...(type === 'FLAT' && FLAT) };
  const [fault, nearest = index] = faultOf(index, field) ?? [];
  if (fault && (nearest.type === type ? isNamed : asked.type)) {
    throw invalid(
      `column "${column}" cannot have this index: ${fault}`,
      'change it under target.index or target.indexes',
    );
  }
  if (fault && from) {
    warnings.push(`the index of "${column}" differs from the source's, since in Lance ${fault}`);
  }
  return nearest;
}

/** Only an index can tell Lance a metric. Whether a column that gets no other has one that is not Lance's default. */
function needsFlat(
  { column, stored, sample }: TableColumn,
  { metric }: ColumnSpec,
  notices: string[],
): boolean {
  if (defaultMetric(stored) === 'L2' && !metric && sample && !hasUnitLength(column, sample)) {
    notices.push(
      `"${column.name}" is searched by L2, since the source names no metric and that is Lance's default; target.metric chooses another`,
    );
  }
  return defaultMetric(stored) === 'L2' && metric !== undefined && metric !== 'L2';
}

export function chooseIndexes(
  columns: readonly TableColumn[],
  options: SearchOptions,
  previous?: CollectionSpec,
): IndexChoices {
  const searched = columns.map(({ column, stored, sample }): SearchColumn => {
    return { column, field: stored.name, sort: sortOf(stored), dims: dimsOf(stored), sample };
  });
  const plan = planSearch({ capabilities: CAPABILITIES, columns: searched, options, previous });
  const indexes: ChosenIndex[] = [];
  const specs = new Map(plan.spec);
  const [warnings, notices] = [[...plan.warnings], [...plan.notices]];
  for (const column of columns) {
    const { name } = column.column;
    const hasOwn = Object.hasOwn(options.indexes ?? {}, name);
    const planned = plan.indexes.filter((one) => one.column === name);
    const isNamed = hasOwn || Boolean(planned.at(0)?.metric && options.index);
    // A metric that comes alone is no reason to give up exact searches.
    const wanted = planned.filter(({ from }) => isNamed || from);
    const spec = specs.get(name) ?? {};
    specs.set(name, wanted.length < planned.length ? { ...spec, indexes: undefined } : spec);
    for (const index of wanted) {
      const asked = index.asked.type ? 'kind' : isNamed || index.asked.metric ? 'some' : undefined;
      indexes.push({ ...buildable(index, column.stored, isNamed, warnings), asked });
    }
    if (wanted.length === 0 && !hasOwn && needsFlat(column, spec, notices)) {
      indexes.push({
        column: name,
        metric: spec.metric,
        ...FLAT,
        asked: planned.length > 0 ? 'some' : undefined,
        isForLengths: planned.length === 0,
      });
    }
    for (const text of plan.fullText.filter((one) => one.column === name)) {
      const asked = text.isAsked ? (options.full_text?.analyzer ? 'kind' : 'some') : undefined;
      indexes.push({ column: name, type: FULL_TEXT, params: tokenizerFor(text), asked });
    }
  }
  return { indexes, spec: specs, warnings, notices, differences: plan.differences };
}

/** The indexes that a table's field calls for, by the spec in its own metadata. */
export function indexesFor({ column, stored }: TableColumn): readonly ChosenIndex[] {
  try {
    return chooseIndexes([{ column: withColumnSpec(column, columnSpec(stored)), stored }], {}).indexes;
  } catch {
    // The spec has a metric that Lance lacks.
    return [];
  }
}
