// Chooses one index of a column: the type that the job names, else the nearest to an index that is to be followed.
import type { IndexSpec, Params } from '../../core/contracts/spec.js';
import { invalid } from '../../core/errors.js';
import { didYouMean } from '../../core/text/suggest.js';
import { indexName } from './column-spec.js';
import {
  type IndexType,
  kindOfIndex,
  nearestType,
  paramFault,
  translateParams,
  typeNamed,
} from './index-types.js';
import type { SearchCapabilities, SearchColumn } from './search-request.js';

export interface IndexChoice {
  readonly type: string;
  readonly params: Params;
}

interface IndexSite {
  readonly column: SearchColumn;
  readonly capabilities: SearchCapabilities;
  /** Added to. */
  readonly warnings: string[];
}

function suitedTypes({ column: { sort, dims = 0 }, capabilities }: IndexSite): IndexType[] {
  return capabilities.indexTypes.filter(({ on, dimsStep = 1 }) => on.includes(sort) && dims % dimsStep === 0);
}

/** A type that only the server can judge. */
function unlistedType({ mayHaveMore, indexTypes }: SearchCapabilities, name: string): IndexType | undefined {
  return mayHaveMore?.types && !typeNamed(indexTypes, name) ? { name, on: [] } : undefined;
}

function askedType(site: IndexSite, name: string): IndexType | undefined {
  const { column, capabilities } = site;
  const suited = suitedTypes(site);
  const names = suited.map((one) => one.name);
  const guess = didYouMean(name, names);
  const unlisted = unlistedType(capabilities, name);
  if (unlisted) {
    site.warnings.push(`vecferry knows no index type ${name}${guess}`);
  }
  const type = unlisted ?? typeNamed(suited, name);
  const nearest = /"(.*)"/.exec(guess)?.[1] ?? nearestType(kindOfIndex({ name }), suited)?.name;
  if (type ?? !nearest) {
    return type;
  }
  const { dimsStep, on } = typeNamed(capabilities.indexTypes, name) ?? {};
  const why = dimsStep && on?.includes(column.sort) ? `, whose dimension ${dimsStep} must divide` : '';
  throw invalid(
    `${capabilities.label} has no ${name} index for "${column.column.name}"${why}; the nearest that it has is ${nearest}`,
    `choose one of ${names.join(', ')} under target.index or target.indexes`,
  );
}

function followingType(site: IndexSite, from: IndexSpec): IndexType | undefined {
  const { column, capabilities } = site;
  const suited = suitedTypes(site);
  const own = from.native?.store === capabilities.store ? from.native : undefined;
  const same = own && (typeNamed(suited, own.type) ?? unlistedType(capabilities, own.type));
  const type = same ?? nearestType(from, suited);
  const kind = type && kindOfIndex(type);
  const isAlike = kind?.family === from.family && kind.quantization === from.quantization;
  if (!same && !isAlike) {
    const lack = `${capabilities.label} has no ${indexName(from)} index for "${column.column.name}"`;
    site.warnings.push(`${lack}, so it ${type ? `is indexed with ${type.name}` : 'gets no index'}`);
  }
  return type;
}

function checkParam({ column, capabilities }: IndexSite, type: IndexType, name: string, text: string): void {
  const { indexTypes, mayHaveMore } = capabilities;
  const known = Object.keys(type.params ?? {});
  const guess = didYouMean(name, known);
  // A parameter of another type, or a near miss, is a mistake that a server would ignore in silence.
  const isOthers = indexTypes.some(({ params = {} }) => Object.hasOwn(params, name));
  const isLeftToServer = !indexTypes.includes(type) || (mayHaveMore?.params && !isOthers && !guess);
  const unknown = isLeftToServer ? undefined : `${type.name} has no parameter ${name}${guess}`;
  const fault = known.includes(name) ? paramFault(type, name, text, column.dims) : unknown;
  if (fault) {
    throw invalid(
      `column "${column.column.name}" cannot have this index: ${fault}`,
      `change it under target.index or target.indexes; ${type.name} takes ${known.join(', ') || 'no parameters'}`,
    );
  }
}

/** Undefined where the store can give the column no index, and the job has not asked for one. */
export function chooseIndex(
  site: IndexSite,
  asked: Partial<IndexChoice> | undefined,
  from: IndexSpec | undefined,
): IndexChoice | undefined {
  const { store, label } = site.capabilities;
  const { column, dims } = site.column;
  const unasked = (): IndexType | undefined => (from ? followingType(site, from) : suitedTypes(site).at(0));
  const type = asked?.type ? askedType(site, asked.type) : unasked();
  if (!type && asked) {
    throw invalid(`${label} has no index for the column "${column.name}"`, 'leave it out of target.indexes');
  }
  if (!type) {
    return undefined;
  }
  const { params, lost } = from ? translateParams(from, type, store, dims) : { params: {}, lost: [] };
  if (lost.length > 0 && !asked?.type) {
    site.warnings.push(`the ${type.name} index of "${column.name}" cannot keep ${lost.join(', ')}`);
  }
  Object.entries(asked?.params ?? {}).forEach(([name, text]) => checkParam(site, type, name, text));
  return { type: type.name, params: { ...params, ...asked?.params } };
}
