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

export class IndexChooser {
  readonly #suited: readonly IndexType[];
  readonly #name: string;

  constructor(
    private readonly column: SearchColumn,
    private readonly capabilities: SearchCapabilities,
    private readonly warn: (text: string) => void,
  ) {
    const { sort, dims = 0 } = column;
    this.#name = column.column.name;
    this.#suited = capabilities.indexTypes.filter(
      ({ on, dimsStep = 1 }) => on.includes(sort) && dims % dimsStep === 0,
    );
  }

  /** Undefined where the store can give the column no index, and the job has not asked for one. */
  choose(asked: Partial<IndexChoice> | undefined, from: IndexSpec | undefined): IndexChoice | undefined {
    const { store, label } = this.capabilities;
    const type = asked?.type ? this.#named(asked.type) : this.#following(from);
    if (!type && asked) {
      throw invalid(`${label} has no index for the column "${this.#name}"`, 'leave it out of target.indexes');
    }
    if (!type) {
      return undefined;
    }
    const { params, lost } = from
      ? translateParams(from, type, store, this.column.dims)
      : { params: {}, lost: [] };
    if (lost.length > 0 && !asked?.type) {
      this.warn(`the ${type.name} index of "${this.#name}" cannot keep ${lost.join(', ')}`);
    }
    Object.entries(asked?.params ?? {}).forEach(([name, text]) => this.#checkParam(type, name, text));
    return { type: type.name, params: { ...params, ...asked?.params } };
  }

  /** A type that only the server can judge. */
  #unlisted(name: string): IndexType | undefined {
    const { mayHaveMore, indexTypes } = this.capabilities;
    return mayHaveMore?.types && !typeNamed(indexTypes, name) ? { name, on: [] } : undefined;
  }

  #named(name: string): IndexType | undefined {
    const { label, indexTypes } = this.capabilities;
    const type = typeNamed(this.#suited, name);
    const guess = didYouMean(
      name,
      this.#suited.map((one) => one.name),
    );
    const unlisted = this.#unlisted(name);
    if (unlisted) {
      this.warn(`vecferry knows no index type ${name}${guess}`);
    }
    const nearest = /"(.*)"/.exec(guess)?.[1] ?? nearestType(kindOfIndex({ name }), this.#suited)?.name;
    if (type ?? unlisted ?? !nearest) {
      return type ?? unlisted;
    }
    const { dimsStep, on } = typeNamed(indexTypes, name) ?? {};
    const why = dimsStep && on?.includes(this.column.sort) ? `, whose dimension ${dimsStep} must divide` : '';
    throw invalid(
      `${label} has no ${name} index for "${this.#name}"${why}; the nearest that it has is ${nearest}`,
      `choose one of ${this.#suited.map((one) => one.name).join(', ')} under target.index or target.indexes`,
    );
  }

  #following(from: IndexSpec | undefined): IndexType | undefined {
    if (!from) {
      return this.#suited.at(0);
    }
    const { store, label } = this.capabilities;
    const own = from.native?.store === store ? from.native.type : undefined;
    const same = own === undefined ? undefined : (typeNamed(this.#suited, own) ?? this.#unlisted(own));
    const type = same ?? nearestType(from, this.#suited);
    const kind = type && kindOfIndex(type);
    const isAlike = kind?.family === from.family && kind.quantization === from.quantization;
    if (!same && !isAlike) {
      const outcome = type ? `is indexed with ${type.name}` : 'gets no index';
      this.warn(`${label} has no ${indexName(from)} index for "${this.#name}", so it ${outcome}`);
    }
    return type;
  }

  #checkParam(type: IndexType, name: string, text: string): void {
    const { indexTypes, mayHaveMore } = this.capabilities;
    const known = Object.keys(type.params ?? {});
    const guess = didYouMean(name, known);
    // A parameter of another type, or a near miss, is a mistake that a server would ignore in silence.
    const isOthers = indexTypes.some(({ params = {} }) => Object.hasOwn(params, name));
    const isLeftToServer = !indexTypes.includes(type) || (mayHaveMore?.params && !isOthers && !guess);
    const unknown = isLeftToServer ? undefined : `${type.name} has no parameter ${name}${guess}`;
    const fault = known.includes(name) ? paramFault(type, name, text, this.column.dims) : unknown;
    if (fault) {
      throw invalid(
        `column "${this.#name}" cannot have this index: ${fault}`,
        `change it under target.index or target.indexes; ${type.name} takes ${known.join(', ') || 'no parameters'}`,
      );
    }
  }
}
