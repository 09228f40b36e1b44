// Levels and values to Arrow columns.
import { type Data, DataType, List } from '../../core/arrow.js';
import { makeColumn } from '../../core/columnar/column.js';
import { typeOf } from '../../core/columnar/field.js';
import { childFields, gather, nullColumn, type Span } from '../../core/columnar/gather.js';
import { plainField } from '../../core/columnar/plain.js';
import { castBetween } from '../values/cast.js';
import type { Levels } from './levels.js';
import { type Branch, type ColumnNode, type Leaf, leavesOf } from './tree.js';
import type { DenseValues } from './values.js';

/** Whole rows of one leaf. */
export interface LeafRows {
  readonly levels: Levels;
  readonly values: DenseValues;
}

/** Visits the runs of a node's slots. */
function forEachSlotRun(
  node: ColumnNode,
  levels: Levels,
  visit: (count: number, isValid: boolean) => void,
): void {
  const { reps, defs, counts } = levels;
  for (let run = 0; run < counts.length; run++) {
    if (reps[run] <= node.rep && defs[run] >= node.slotDef) {
      visit(counts[run], defs[run] >= node.def);
    }
  }
}

function assembleLeaf(leaf: Leaf, { levels, values }: LeafRows): Data {
  const data = leaf.decode(values);
  const nullCount = levels.count(leaf.slotDef) - values.count;
  if (nullCount === 0) {
    return data;
  }
  const nulls = nullColumn(data.type, nullCount);
  const spans: Span[] = [];
  let next = 0;
  forEachSlotRun(leaf, levels, (count, isValid) =>
    spans.push(isValid ? { data, start: next, end: (next += count) } : { data: nulls, start: 0, end: count }),
  );
  return gather(data.type, spans);
}

function validityOf(node: Branch, levels: Levels, slots: number): Uint8Array | undefined {
  if (levels.count(node.def, node.rep) === slots) {
    return undefined;
  }
  const bitmap = new Uint8Array((slots + 7) >> 3);
  let slot = 0;
  forEachSlotRun(node, levels, (count, isValid) => {
    for (const end = slot + count; slot < end; slot++) {
      bitmap[slot >> 3] |= Number(isValid) << (slot & 7);
    }
  });
  return bitmap;
}

function offsetsOf(list: Branch, { reps, defs, counts }: Levels, slots: number): Int32Array {
  const offsets = new Int32Array(slots + 1);
  for (let run = 0, slot = 0; run < counts.length; run++) {
    if (reps[run] === list.rep + 1) {
      offsets[slot] += counts[run];
    } else if (reps[run] <= list.rep && defs[run] >= list.slotDef) {
      for (const end = slot + counts[run]; slot < end; slot++) {
        offsets[slot + 1] = offsets[slot] + Number(defs[run] > list.def);
      }
    }
  }
  return offsets;
}

/** A column in the plain form of the node's type. */
export function assemble(node: ColumnNode, rowsOf: (leaf: Leaf) => LeafRows): Data {
  if (node.kind === 'leaf') {
    return assembleLeaf(node, rowsOf(node));
  }
  const { levels } = rowsOf(leavesOf(node)[0]);
  const slots = levels.count(node.slotDef, node.rep);
  const children = node.children.map((child) => assemble(child, rowsOf));
  const offsets = node.kind === 'list' ? offsetsOf(node, levels, slots) : undefined;
  if (children.some(({ length }) => length !== (offsets?.[slots] ?? slots))) {
    throw new RangeError('its parts disagree on the number of values');
  }
  const field = plainField(node.field);
  const parts = { validity: validityOf(node, levels, slots), offsets, children };
  if (!DataType.isFixedSizeList(field.type)) {
    return makeColumn(typeOf(field), slots, parts);
  }
  const list = field.clone({ type: new List(childFields(typeOf(field))[0]) });
  return castBetween(list, field)?.apply(makeColumn(typeOf(list), slots, parts), (_row, reason) => {
    throw new RangeError(`a row has ${reason}`);
  }) as Data;
}
