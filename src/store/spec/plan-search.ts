// Plans how a target is searched: what the job asks for, else the nearest to what the source has. It refuses what the
// store lacks before any write, and names what it cannot keep.
import type { ColumnSpec, IndexSpec } from '../../core/contracts/spec.js';
import { invalid } from '../../core/errors.js';
import { didYouMean } from '../../core/text/suggest.js';
import { checkColumnsNamed, type SearchOptions } from '../options.js';
import { chooseIndex, type IndexChoice } from './choose-index.js';
import { chooseMetric, isVectorSort, suitsSort } from './choose-metric.js';
import { columnSpec } from './column-spec.js';
import { indexSpecOf, typeNamed, type VectorSort } from './index-types.js';
import type {
  PlannedFullText,
  PlannedIndex,
  SearchColumn,
  SearchPlan,
  SearchRequest,
} from './search-request.js';

const NO_INDEX = 'NONE';
const ANY_INDEX = 'AUTO';

type ColumnIndex = NonNullable<SearchOptions['indexes']>[string];

/** Refuses an option that names no column, or suits none. */
function checkOptions({ columns, options, capabilities }: SearchRequest): void {
  const names = columns.flatMap(({ column, field }) => [column.name, field]);
  checkColumnsNamed(
    { indexes: Object.keys(options.indexes ?? {}), full_text: options.full_text?.column },
    names,
  );
  const vectors = columns.filter(({ sort }) => isVectorSort(sort) && capabilities.metrics[sort]);
  if ((options.metric ?? options.index) && vectors.length === 0) {
    throw invalid(
      `there is no vector column that ${capabilities.label} can index`,
      'give one its type under target.types',
    );
  }
  if (options.metric && !vectors.some(({ sort }) => suitsSort(options.metric, sort))) {
    const suited = new Set(vectors.flatMap(({ sort }) => capabilities.metrics[sort as VectorSort] ?? []));
    throw invalid(
      `the metric ${options.metric} suits none of the vector columns (${vectors.map(({ field }) => field).join(', ')})`,
      `use ${[...suited].join(' or ')}`,
    );
  }
}

class SearchPlanner implements SearchPlan {
  readonly indexes: PlannedIndex[] = [];
  readonly fullText: PlannedFullText[] = [];
  readonly spec = new Map<string, ColumnSpec>();
  readonly warnings: string[] = [];
  readonly notices: string[] = [];
  readonly differences: string[] = [];

  constructor(private readonly request: SearchRequest) {}

  add(column: SearchColumn): void {
    const { options, previous, capabilities } = this.request;
    const { name } = column.column;
    const { sort } = column;
    const source: ColumnSpec =
      options.copy_schema === false ? {} : { ...columnSpec(column.column), recorded: undefined };
    const before = previous?.get(name) ?? {};
    this.spec.set(name, source);
    if (isVectorSort(sort) && capabilities.metrics[sort]) {
      this.#addVector({ ...column, sort }, source, before);
    } else if (source.metric && !this.#own(column)) {
      if (source.indexes) {
        this.warnings.push(
          `${capabilities.label} cannot search "${name}", so it gets no ${source.metric} index`,
        );
      }
    } else {
      this.#addIndexes(column, this.#own(column), this.#followed(source, before));
    }
    this.#addFullText(column, source.full_text ?? before.full_text);
  }

  #own({ column, field }: SearchColumn): ColumnIndex | undefined {
    const given = new Map(Object.entries(this.request.options.indexes ?? {}));
    return given.get(column.name) ?? given.get(field);
  }

  /** An index that was chosen for this kind of store beats the translation of another's. */
  #followed(source: ColumnSpec, before: ColumnSpec): readonly IndexSpec[] {
    const isOwnKind = source.indexes?.[0]?.native?.store === this.request.capabilities.store;
    return (isOwnKind ? source.indexes : (before.indexes ?? source.indexes)) ?? [];
  }

  /** `target.index` is for the vector columns that its type suits. If it suits none, all get it, to be refused. */
  #shared({ sort }: SearchColumn): Partial<IndexChoice> | undefined {
    const { options, capabilities, columns } = this.request;
    const { on = ['dense'] } = typeNamed(capabilities.indexTypes, options.index?.type ?? '') ?? {};
    const suitsAny = columns.some((other) => isVectorSort(other.sort) && on.includes(other.sort));
    return on.includes(sort) || !suitsAny ? options.index : undefined;
  }

  #addVector(column: SearchColumn & { sort: VectorSort }, source: ColumnSpec, previous: ColumnSpec): void {
    const { options, capabilities, columns } = this.request;
    const { name } = column.column;
    const own = this.#own(column);
    const shared = own?.type === undefined ? this.#shared(column) : undefined;
    // Beside a dense vector, `target.metric` is not meant for a sparse one.
    const isForOthers = column.sort === 'sparse' && columns.some(({ sort }) => sort === 'dense');
    const asked =
      own?.metric ?? (suitsSort(options.metric, column.sort) && !isForOthers ? options.metric : undefined);
    const index = (own ?? shared) && {
      type: own?.type ?? shared?.type,
      params: { ...shared?.params, ...own?.params },
    };
    const [from] = this.#followed(
      suitsSort(source.metric, column.sort) ? source : {},
      suitsSort(previous.metric, column.sort) ? previous : {},
    );
    if (index?.type === NO_INDEX && capabilities.needsIndex) {
      throw invalid(
        `${capabilities.label} cannot search "${name}" without an index`,
        'choose a type, or leave it out',
      );
    }
    const isIndexed =
      index?.type !== NO_INDEX && Boolean(capabilities.needsIndex || (index ?? asked ?? from));
    const known = previous.implied ? source.metric : (source.metric ?? previous.metric);
    // A job that wants no index only stores the vectors, so their metric need not be one of this store's.
    const isOnlyStored =
      index?.type === NO_INDEX && !capabilities.metrics[column.sort]?.some((one) => one === known);
    if (!isIndexed && (isOnlyStored || !suitsSort(known, column.sort))) {
      return;
    }
    const metric = chooseMetric(column, capabilities, { asked, source, previous }, this);
    this.spec.set(name, { ...source, metric, implied: (source.implied && !isIndexed) || undefined });
    if (isIndexed) {
      this.#addIndexes(column, index, from ? [from] : [], { metric, isAsked: asked !== undefined });
    }
  }

  #addIndexes(
    column: SearchColumn,
    given: Partial<IndexChoice> | undefined,
    followed: readonly IndexSpec[],
    vector?: { readonly metric: PlannedIndex['metric']; readonly isAsked: boolean },
  ): void {
    const { capabilities } = this.request;
    const { name } = column.column;
    const asked = given?.type === ANY_INDEX ? { ...given, type: undefined } : given;
    const wanted = (asked ?? vector) ? [followed.at(0)] : followed;
    const planned = (asked?.type === NO_INDEX ? [] : wanted).flatMap((from) => {
      const choice = chooseIndex({ column, capabilities, warnings: this.warnings }, asked, from);
      const flags = { type: asked?.type !== undefined, metric: vector?.isAsked ?? false };
      return choice
        ? { ...choice, column: name, field: column.field, metric: vector?.metric, asked: flags, from }
        : [];
    });
    // Two indexes of the source may have the same nearest one here.
    const kept = planned.filter(
      ({ type, from }, place) =>
        from?.native?.type === type || planned.findIndex((other) => other.type === type) === place,
    );
    this.indexes.push(...kept);
    const spec = this.spec.get(name);
    if (asked ?? !spec?.indexes) {
      const { store, indexTypes } = capabilities;
      const indexes = kept.map(({ type, params }) =>
        indexSpecOf({ store, type, params }, typeNamed(indexTypes, type)),
      );
      this.spec.set(name, { ...spec, indexes });
    }
  }

  #addFullText({ column: { name }, field, sort }: SearchColumn, from: ColumnSpec['full_text']): void {
    const { options, capabilities } = this.request;
    const { label, analyzers } = capabilities;
    const isAsked = options.full_text?.column.some((one) => one === name || one === field) ?? false;
    const chosen = isAsked ? options.full_text?.analyzer?.toLowerCase() : undefined;
    const wanted = chosen ? { analyzer: chosen } : (from ?? (isAsked ? { analyzer: 'standard' } : undefined));
    if (!wanted) {
      return;
    }
    const obstacle =
      (analyzers.length === 0 && `${label} has no full-text index`) ||
      (sort !== 'text' && 'it is not stored as text');
    if (obstacle && isAsked) {
      throw invalid(
        `"${name}" cannot be searched by its words, since ${obstacle}`,
        'remove it from target.full_text',
      );
    }
    if (obstacle) {
      this.warnings.push(`"${name}" loses its full-text index, since ${obstacle}`);
      return;
    }
    const isKnown = analyzers.includes(wanted.analyzer) || wanted.native?.store === capabilities.store;
    const lack = `${label} has no ${wanted.analyzer} analyzer`;
    if (!isKnown && chosen) {
      throw invalid(
        `${lack}${didYouMean(chosen, analyzers)}`,
        `set target.full_text.analyzer to one of ${analyzers.join(', ')}`,
      );
    }
    if (!isKnown) {
      this.warnings.push(`${lack}, so "${name}" gets the ${analyzers[0]} one`);
    }
    this.fullText.push({ ...(isKnown ? wanted : { analyzer: analyzers[0] }), column: name, field, isAsked });
    this.spec.set(name, { ...this.spec.get(name), full_text: wanted });
  }
}

export function planSearch(request: SearchRequest): SearchPlan {
  checkOptions(request);
  const planner = new SearchPlanner(request);
  request.columns.forEach((column) => planner.add(column));
  return planner;
}
