// Sparse vectors, from a struct of `indices` and `values` lists or from a map, and back to a map.
import { type Data, Field, Float32, List, Struct, Type, Uint32 } from '../../core/arrow.js';
import { range } from '../../core/collections/range.js';
import { isNull, itemsOf, itemStart, makeColumn, numbersOf } from '../../core/columnar/column.js';
import { listItemOf, typeOf } from '../../core/columnar/field.js';
import { childFields } from '../../core/columnar/gather.js';
import type { Refuse } from '../../core/contracts/bad-rows.js';
import { type Cast, chain, columnLike, refuseFaults, UNCHANGED } from './cast-base.js';
import { castLists, castStructs, itemOffsets, listLength, withoutNulls } from './cast-lists.js';
import { castNumbers } from './cast-numbers.js';

function pairOfLists(items: readonly Field[]): Field {
  const lists = ['indices', 'values'].map((name, place) => new Field(name, new List(items[place]), true));
  return new Field('', new Struct(lists), true);
}

const SPARSE = pairOfLists([new Field('item', new Uint32(), true), new Field('item', new Float32(), true)]);
const NO_NULLS = withoutNulls('null, which a sparse vector cannot hold');

/** Indices ascend within a row. */
export const SPARSE_TYPE = typeOf(SPARSE);

/** The two members of a sparse column. `offsets` say where each row starts in `indices` and `weights`. */
export function sparseLists(offsets: Int32Array, indices: Uint32Array, weights: Float32Array): Data[] {
  return childFields(SPARSE_TYPE).map((list, member) => {
    const values = member === 0 ? indices : weights;
    const items = makeColumn(typeOf(listItemOf(list) as Field), values.length, { values });
    return makeColumn(typeOf(list), offsets.length - 1, { offsets, children: [items] });
  });
}

/** A map's keys and values, as a struct of two lists. */
function listsOfMap(map: Field): Field {
  return pairOfLists(childFields(typeOf(childFields(typeOf(map))[0])));
}

function castPairs(from: Field, to: Field, label?: string): Cast | undefined {
  return castStructs(from, to, (list, wanted) => {
    const [item, wantedItem] = [listItemOf(list), listItemOf(wanted)];
    return item && wantedItem && castLists(chain(NO_NULLS, castNumbers(item, wantedItem, label)), wanted);
  });
}

function sortByIndex(data: Data, keepsZeros: boolean, refuse: Refuse): Data {
  const [indices, weights] = data.children.map((list) => numbersOf<number>(list.children[0]));
  const offsets = new Int32Array(data.length + 1);
  const kept: number[][] = [];
  const sort = (row: number): string | undefined => {
    const [count, weightCount] = data.children.map((list) =>
      isNull(list, row) ? null : listLength(list, row),
    );
    if (count === null || count !== weightCount) {
      return `${count} indices, but ${weightCount} values`;
    }
    const [index, weight] = data.children.map((list) => itemStart(list, row));
    const pairs = range(count)
      .map((item) => [indices[index + item], weights[weight + item]])
      .filter(([, value]) => keepsZeros || value !== 0)
      .sort(([a], [b]) => a - b);
    pairs.forEach((pair) => kept.push(pair));
    offsets[row + 1] = kept.length;
    const repeated = pairs.find(([one], at) => at > 0 && one === pairs[at - 1][0]);
    return repeated && `the index ${repeated[0]} occurs twice`;
  };
  refuseFaults(data, sort, refuse);
  // A row that was skipped ends where it starts.
  offsets.forEach((offset, row) => (offsets[row] = Math.max(offset, offsets[row - 1] ?? 0)));
  const [sorted, values] = [
    Uint32Array.from(kept, (pair) => pair[0]),
    Float32Array.from(kept, (pair) => pair[1]),
  ];
  return columnLike(data, SPARSE_TYPE, { children: sparseLists(offsets, sorted, values) });
}

/** To `SPARSE_TYPE`. Undefined for a column of another shape. */
export function castToSparse(from: Field, keepsZeros: boolean, label?: string): Cast | undefined {
  const isMap = from.typeId === Type.Map;
  const pair = isMap ? listsOfMap(from) : from;
  const members = childFields(typeOf(pair));
  const asLists = (data: Data): Data => {
    const offsets = itemOffsets(data);
    const children = itemsOf(data).children.map((items, member) =>
      columnLike(data, typeOf(members[member]), { offsets, children: [items] }),
    );
    return columnLike(data, typeOf(pair), { children });
  };
  const cast = members.length === 2 ? castPairs(pair, SPARSE, label) : undefined;
  const sort: Cast = { apply: (data, refuse) => sortByIndex(data, keepsZeros, refuse) };
  return chain(isMap ? { apply: asLists } : UNCHANGED, cast, sort);
}

export function mapFromSparse(to: Field): Cast | undefined {
  const asMap = (data: Data): Data => {
    const children = data.children.map(itemsOf);
    const entries = makeColumn(typeOf(childFields(typeOf(to))[0]), children[0].length, { children });
    return columnLike(data, typeOf(to), { offsets: itemOffsets(data.children[0]), children: [entries] });
  };
  return chain(castPairs(SPARSE, listsOfMap(to)), { apply: asMap });
}
