// A store lists its index types. This translates them to and from the spec's words, and checks their parameters.
import {
  type IndexFamily,
  type IndexParam,
  type IndexSpec,
  type NativeIndex,
  type Params,
  QUANTIZATIONS,
} from '../../core/contracts/spec.js';

export type VectorSort = 'dense' | 'binary' | 'sparse';

/** What a column is to a store's indexes. Times and decimals that it orders rightly are numbers. */
export type ColumnSort = VectorSort | 'number' | 'text' | 'bool' | 'list' | 'json' | 'other';

export interface ParamRule {
  /** The least and the most of a whole number. Without it, any text is passed on. */
  readonly range?: readonly [number, number];
  readonly as?: IndexParam;
}

export interface IndexType {
  /** As the store spells it. */
  readonly name: string;
  readonly on: readonly ColumnSort[];
  /** Default: what the name says. */
  readonly family?: IndexFamily;
  readonly params?: Readonly<Record<string, ParamRule>>;
  /** The number that must divide the dimension, if there is one. */
  readonly dimsStep?: number;
}

const FAMILY_NAMES: readonly (readonly [RegExp, IndexFamily])[] = [
  [/HNSW|CAGRA/i, 'hnsw'],
  [/DISKANN|AISAQ/i, 'diskann'],
  [/IVF|SCANN/i, 'ivf'],
  [/FLAT|BRUTE/i, 'flat'],
  [/INVERTED|WAND|LABEL/i, 'inverted'],
  [/SORT|TREE|TRIE/i, 'sorted'],
  [/BITMAP/i, 'bitmap'],
  [/NGRAM/i, 'ngram'],
];

/** What a name such as `IVF_HNSW_SQ` says, whichever store has it. */
export function kindOfIndex({ name, family }: Pick<IndexType, 'name' | 'family'>): IndexSpec {
  const marks = [/_SQ/i, /_PR?Q|SCANN/i, /_RQ|RABITQ/i];
  return {
    family: family ?? FAMILY_NAMES.find(([pattern]) => pattern.test(name))?.[1] ?? 'auto',
    quantization: QUANTIZATIONS.find((_, place) => marks[place].test(name)),
  };
}

export function typeNamed(types: readonly IndexType[], name: string): IndexType | undefined {
  return types.find((type) => type.name.toUpperCase() === name.toUpperCase());
}

/** The spec of an index that a store has. `native` holds all its parameters, and `type` says what they mean. */
export function indexSpecOf(native: NativeIndex, type?: Pick<IndexType, 'family' | 'params'>): IndexSpec {
  const shared: Partial<Record<IndexParam, number>> = {};
  const own: Record<string, string> = {};
  for (const [name, text] of Object.entries(native.params ?? {})) {
    const meaning = type?.params?.[name]?.as;
    if (meaning && /^\d+$/.test(text)) {
      shared[meaning] = Number(text);
    } else {
      own[name] = text;
    }
  }
  const unlessEmpty = <Given extends object>(given: Given): Given | undefined =>
    Object.keys(given).length > 0 ? given : undefined;
  return {
    ...kindOfIndex({ name: native.type, family: type?.family }),
    params: unlessEmpty(shared),
    native: { ...native, params: unlessEmpty(own) },
  };
}

/** The families that can stand in for each, the best first. */
const STAND_INS: Readonly<Record<IndexFamily, readonly IndexFamily[]>> = {
  flat: ['ivf', 'hnsw', 'auto'],
  ivf: ['auto', 'hnsw', 'flat'],
  hnsw: ['diskann', 'auto', 'ivf', 'flat'],
  diskann: ['hnsw', 'auto', 'ivf', 'flat'],
  auto: ['hnsw', 'ivf', 'flat', 'sorted', 'inverted'],
  inverted: ['sorted', 'bitmap'],
  sorted: ['inverted', 'bitmap'],
  bitmap: ['inverted', 'sorted'],
  ngram: ['inverted', 'sorted'],
};

/** The nearest family and, in it, the nearest quantisation. A finer one beats a coarser, which would lose neighbours. */
export function nearestType(wanted: IndexSpec, types: readonly IndexType[]): IndexType | undefined {
  const coarseness = ({ quantization }: IndexSpec): number =>
    QUANTIZATIONS.findIndex((one) => one === quantization);
  const distance = (type: IndexType): number => {
    const kind = kindOfIndex(type);
    const place = [wanted.family, ...STAND_INS[wanted.family], kind.family].indexOf(kind.family);
    const coarser = coarseness(kind) - coarseness(wanted);
    return 10 * place + (coarser > 0 ? 2 * coarser + 0.5 : -coarser);
  };
  return types.toSorted((a, b) => distance(a) - distance(b)).at(0);
}

/** Why the value does not suit a parameter that the type has, if it does not. */
export function paramFault({ params }: IndexType, name: string, text: string, dims = 0): string | undefined {
  const { range, as } = params?.[name] ?? {};
  const value = /^\d+$/.test(text) ? Number(text) : NaN;
  if (range && !(value >= range[0] && value <= range[1])) {
    return `${name} must be a whole number from ${range[0]} to ${range[1]}`;
  }
  return as === 'sub_vectors' && dims % value !== 0
    ? `${name} must divide the dimension, ${dims}`
    : undefined;
}

/** The parameters of another index in the type's own words, and the names of those that it cannot take. */
export function translateParams(
  from: IndexSpec,
  type: IndexType,
  store: string,
  dims: number | undefined,
): { readonly params: Params; readonly lost: readonly string[] } {
  const isSame = from.native?.store === store && from.native.type.toUpperCase() === type.name.toUpperCase();
  const params = { ...(isSame && from.native.params) };
  const lost = isSame ? [] : Object.keys(from.native?.params ?? {});
  for (const [meaning, value] of Object.entries(from.params ?? {})) {
    const [name] = Object.entries(type.params ?? {}).find(([, rule]) => rule.as === meaning) ?? [];
    if (name === undefined || paramFault(type, name, String(value), dims)) {
      lost.push(meaning);
    } else {
      params[name] = String(value);
    }
  }
  return { params, lost };
}
