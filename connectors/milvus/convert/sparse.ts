// Casts to sparse vectors, from a struct of `indices` and `values` lists or from a map.
import { type Data, type Field, Type } from '../../../src/core/arrow.js';
import {
  isNull,
  itemsOf,
  itemStart,
  makeColumn,
  numbersOf,
  validityOf,
} from '../../../src/core/columnar/column.js';
import { floatFormatOf, listItemOf, typeOf } from '../../../src/core/columnar/field.js';
import { childFields } from '../../../src/core/columnar/gather.js';
import type { Refuse } from '../../../src/core/contracts/bad-rows.js';
import type { Cast } from '../../../src/formats/values/cast.js';
import { SPARSE_INDEX, SPARSE_TYPE, SPARSE_VALUE, sparseLists } from '../types.js';
import type { CastTarget } from './cast.js';
import { castItems, listLength } from './lists.js';
import { castToFloat, castToInteger } from './numbers.js';

const MAX_INDEX = 2 ** 32 - 2;

/** Where a column keeps its indices, then its values. */
interface SparseParts {
  readonly items: readonly Field[];
  /** For the indices and then the values: the column whose offsets delimit the rows, and all the items. */
  split(data: Data): { readonly lists: Data; readonly items: Data }[];
}

function partsOf(from: Field): SparseParts | undefined {
  const members = childFields(typeOf(from));
  if (typeOf(from).typeId === Type.Map) {
    const split: SparseParts['split'] = (data) =>
      itemsOf(data).children.map((items) => ({ lists: data, items }));
    return { items: childFields(typeOf(members[0])), split };
  }
  const places = ['indices', 'values'].map((name) => members.findIndex((member) => member.name === name));
  const items = places.flatMap((place) => (place >= 0 && listItemOf(members[place])) || []);
  if (members.length !== 2 || items.length !== 2) {
    return undefined;
  }
  return {
    items,
    split: (data) =>
      places.map((place) => ({ lists: data.children[place], items: itemsOf(data.children[place]) })),
  };
}

/** A struct that can only be meant as a sparse vector. A map could be anything, so it takes `types:`. */
export function looksSparse(from: Field): boolean {
  const items = typeOf(from).typeId === Type.Struct ? partsOf(from)?.items : undefined;
  return items !== undefined && typeOf(items[0]).typeId === Type.Int && floatFormatOf(items[1]) !== undefined;
}

function pairsProblem(
  pairs: readonly (readonly [number, number])[],
  { server }: CastTarget,
): string | undefined {
  if (pairs.length === 0 && !server.emptySparseRows) {
    return `${server.name} does not take a sparse vector with no weight`;
  }
  for (const [at, [index, value]] of pairs.entries()) {
    if (index > MAX_INDEX) {
      return `the index ${index} is above ${MAX_INDEX}, the largest in Milvus`;
    }
    if (at > 0 && index === pairs[at - 1][0]) {
      return `the index ${index} occurs twice`;
    }
    if (value < 0) {
      return `the value at index ${index} is negative, which Milvus does not allow`;
    }
  }
  return undefined;
}

export function castToSparse(from: Field, destination: CastTarget): Cast | undefined {
  const parts = partsOf(from);
  const indexCast = parts && castToInteger(parts.items[0], SPARSE_INDEX, destination);
  const valueCast = parts && castToFloat(parts.items[1], SPARSE_VALUE, destination);
  if (!parts || !indexCast || !valueCast) {
    return undefined;
  }
  const { name, sparseZeros } = destination.server;
  const dropsZeros = sparseZeros ? undefined : `weights of zero are left out, as ${name} needs`;
  return {
    ...valueCast,
    conversion: [valueCast.conversion, dropsZeros].filter(Boolean).join('; ') || undefined,
    apply(data: Data, refuse: Refuse): Data {
      const refuseValue: Refuse = (row, reason) => (isNull(data, row) ? undefined : refuse(row, reason));
      const [readIndices, readValues] = parts.split(data).map(({ lists, items }, member) => {
        const numbers = numbersOf<number>(
          castItems(lists, member === 0 ? indexCast : valueCast, refuseValue, items),
        );
        return (row: number): number[] | undefined => {
          const start = itemStart(lists, row) - itemStart(lists, 0);
          return isNull(lists, row)
            ? undefined
            : Array.from({ length: listLength(lists, row) }, (_, item) => numbers[start + item]);
        };
      });
      const offsets = new Int32Array(data.length + 1);
      const all: (readonly [number, number])[] = [];
      for (let row = 0; row < data.length; row++) {
        const [indices, values] = isNull(data, row) ? [] : [readIndices(row), readValues(row)];
        if (indices && values?.length === indices.length) {
          const pairs = indices
            .map((index, item) => [index, values[item]] as const)
            .filter(([, value]) => value !== 0 || sparseZeros)
            .sort(([a], [b]) => a - b);
          const problem = pairsProblem(pairs, destination);
          if (problem) {
            refuse(row, problem);
          }
          pairs.forEach((pair) => all.push(pair));
        } else {
          refuseValue(row, `${indices?.length ?? 'null'} indices, but ${values?.length ?? 'null'} values`);
        }
        offsets[row + 1] = all.length;
      }
      const indices = Uint32Array.from(all, ([index]) => index);
      const weights = Float32Array.from(all, ([, value]) => value);
      const children = sparseLists(offsets, indices, weights);
      return makeColumn(SPARSE_TYPE, data.length, { validity: validityOf(data), children });
    },
  };
}
