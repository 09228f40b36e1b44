// Chooses the indexes of a new table: the shared plan, in the form that Lance can build.
import type {
  CollectionSpec,
  ColumnSpec,
  Field,
  FullTextSpec,
  Params,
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
  /** `kind`: the job names its type or its analyzer. `some`: it asks for an index or a metric, and leaves the kind open. */
  readonly asked?: 'kind' | 'some' | undefined;
}

export interface IndexChoices extends Pick<SearchPlan, 'spec' | 'warnings' | 'notices' | 'differences'> {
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
  const isHalved = bits === '4' && Number(params.num_sub_vectors ?? 0) % 2 === 0;
  if (type === 'IVF_PQ' && bits !== '8' && !isHalved) {
    return ['num_bits must be 8, or 4 with an even num_sub_vectors', { ...index, params: withoutBits }];
  }
  const { m, ef_construction: candidates } = { ...HNSW_DEFAULTS, ...params };
  if (Number(candidates) < Number(m)) {
    const nearest = { ...index, params: { ...params, ef_construction: String(m) } };
    return [`ef_construction must be at least m, ${m}`, nearest];
  }
  return undefined;
}

class Chooser implements IndexChoices {
  readonly indexes: ChosenIndex[] = [];
  readonly spec = new Map<string, ColumnSpec>();
  readonly warnings: string[];
  readonly notices: string[];
  readonly differences: readonly string[];

  constructor(
    private readonly plan: SearchPlan,
    private readonly options: SearchOptions,
  ) {
    this.warnings = [...plan.warnings];
    this.notices = [...plan.notices];
    this.differences = plan.differences;
  }

  add(column: TableColumn): void {
    const { name } = column.column;
    const { index, indexes = {}, full_text: fullText } = this.options;
    const own = Object.hasOwn(indexes, name) ? indexes[name] : undefined;
    const planned = this.plan.indexes.filter((one) => one.column === name);
    const isNamed = Boolean(own ?? (planned.at(0)?.metric && index));
    // A metric that comes alone is no reason to give up exact searches.
    const wanted = planned.filter(({ from }) => isNamed || from);
    const spec = this.plan.spec.get(name) ?? {};
    this.spec.set(name, wanted.length < planned.length ? { ...spec, indexes: undefined } : spec);
    for (const { type, metric, params, asked } of wanted) {
      const how = asked.type ? 'kind' : isNamed || asked.metric ? 'some' : undefined;
      const chosen = { column: name, type, metric, params, ...(type === 'FLAT' && FLAT) };
      this.indexes.push({ ...this.#buildable(chosen, column.stored, isNamed), asked: how });
    }
    if (wanted.length === 0 && !own) {
      this.#holdMetric(column, spec, planned.length > 0);
    }
    for (const text of this.plan.fullText.filter((one) => one.column === name)) {
      const asked = text.isAsked ? (fullText?.analyzer ? 'kind' : 'some') : undefined;
      this.indexes.push({ column: name, type: FULL_TEXT, params: tokenizerFor(text), asked });
    }
  }

  #buildable(index: LanceIndex, field: Field, isNamed: boolean): LanceIndex {
    const [fault, nearest = index] = faultOf(index, field) ?? [];
    if (fault && isNamed) {
      throw invalid(
        `column "${index.column}" cannot have this index: ${fault}`,
        'change it under target.index or target.indexes',
      );
    }
    if (fault) {
      this.warnings.push(`the index of "${index.column}" differs from the source's, since in Lance ${fault}`);
    }
    return nearest;
  }

  /** Only an index can tell Lance a metric. */
  #holdMetric(column: TableColumn, { metric }: ColumnSpec, isAsked: boolean): void {
    const { name } = column.column;
    const fallback = defaultMetric(column.stored);
    if (fallback === 'L2' && !metric && !hasUnitLength(column)) {
      this.notices.push(
        `"${name}" is searched by L2, since the source names no metric and that is Lance's default; target.metric chooses another`,
      );
    }
    if (fallback !== 'L2' || !metric || metric === fallback) {
      return;
    }
    if (!isAsked && hasUnitLength(column)) {
      this.notices.push(
        `"${name}" gets no index for ${metric}: its first vectors have length 1, so Lance's L2 finds the same neighbours`,
      );
    } else {
      this.indexes.push({ column: name, metric, ...FLAT, asked: isAsked ? 'some' : undefined });
    }
  }
}

export function chooseIndexes(
  columns: readonly TableColumn[],
  options: SearchOptions,
  previous?: CollectionSpec,
): IndexChoices {
  const searched = columns.map(({ column, stored, sample }): SearchColumn => {
    const type = typeOf(stored);
    const dims = DataType.isFixedSizeList(type) ? type.listSize : undefined;
    return { column, field: stored.name, sort: sortOf(stored), dims, sample };
  });
  const plan = planSearch({ capabilities: CAPABILITIES, columns: searched, options, previous });
  const chooser = new Chooser(plan, options);
  columns.forEach((column) => chooser.add(column));
  return chooser;
}

/** The indexes that a table's field calls for, by the spec in its own metadata. */
export function indexesFor({ column, stored, sample }: TableColumn): readonly LanceIndex[] {
  try {
    return chooseIndexes([{ column: withColumnSpec(column, columnSpec(stored)), stored, sample }], {})
      .indexes;
  } catch {
    // The spec has a metric that Lance lacks.
    return [];
  }
}
