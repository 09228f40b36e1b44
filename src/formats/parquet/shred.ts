// Arrow columns to levels and plainly encoded values: the inverse of assemble.ts.
import { type Data, DataType, DateUnit, TimeUnit, Type } from '../../core/arrow.js';
import {
  asBuffer,
  boolAt,
  byteWidth,
  hasNulls,
  isNull,
  itemStart,
  makeBitmap,
  numbersOf,
  offsetsOf,
  valueBytes,
} from '../../core/columnar/column.js';
import { gather, type Span } from '../../core/columnar/gather.js';
import { MILLISECONDS_A_DAY } from './leaf-types.js';
import { Levels } from './levels.js';
import { type ColumnNode, type Leaf, leavesOf } from './tree.js';
import { copyBytes, widthOf } from './values.js';

export interface Shredded {
  readonly leaf: Leaf;
  readonly levels: Levels;
  /** The values that are not null, nor under a null. */
  readonly values: Data;
}

interface LeafOutput {
  readonly levels: Levels;
  readonly spans: { -readonly [Key in keyof Span]: Span[Key] }[];
}

/** Writes slots `start` to `end`. The first repeats at `rep`, and the others at the node's own level. */
type Shredder = (start: number, end: number, rep: number) => void;

function addSlots({ levels }: LeafOutput, rep: number, laterRep: number, def: number, count: number): void {
  levels.add(rep, def, 1);
  levels.add(laterRep, def, count - 1);
}

/** For slots that are all valid. */
function validShredder(node: ColumnNode, data: Data, outputs: ReadonlyMap<Leaf, LeafOutput>): Shredder {
  const below = leavesOf(node).map((leaf) => outputs.get(leaf) as LeafOutput);
  if (node.kind === 'leaf') {
    const [output] = below;
    return (start, end, rep) => {
      addSlots(output, rep, node.rep, node.def, end - start);
      const last = output.spans.at(-1);
      if (last?.end === start) {
        last.end = end;
      } else {
        output.spans.push({ data, start, end });
      }
    };
  }
  const children = node.children.map((child, index) => shredderOf(child, data.children[index], outputs));
  if (node.kind === 'struct') {
    return (start, end, rep) => children.forEach((shred) => shred(start, end, rep));
  }
  return (start, end, firstRep) => {
    for (let slot = start, rep = firstRep; slot < end; slot++, rep = node.rep) {
      const from = itemStart(data, slot);
      const to = itemStart(data, slot + 1);
      if (to > from) {
        children[0](from, to, rep);
      } else {
        below.forEach(({ levels }) => levels.add(rep, node.def, 1));
      }
    }
  };
}

function shredderOf(node: ColumnNode, data: Data, outputs: ReadonlyMap<Leaf, LeafOutput>): Shredder {
  const shredValid = validShredder(node, data, outputs);
  if (!hasNulls(data)) {
    return shredValid;
  }
  const below = leavesOf(node).map((leaf) => outputs.get(leaf) as LeafOutput);
  return (start, end, firstRep) => {
    for (let from = start, to = start, rep = firstRep; from < end; from = to, rep = node.rep) {
      const areNull = isNull(data, from);
      while (to < end && isNull(data, to) === areNull) {
        to++;
      }
      if (!areNull) {
        shredValid(from, to, rep);
      } else if (node.field.nullable) {
        below.forEach((output) => addSlots(output, rep, node.rep, node.def - 1, to - from));
      } else {
        throw new RangeError(`"${node.field.name}" holds a null, which its type does not allow`);
      }
    }
  };
}

/** Throws a RangeError for a null where the node allows none. */
export function shred(column: ColumnNode, data: Data): Shredded[] {
  const outputs = new Map(
    leavesOf(column).map((leaf): [Leaf, LeafOutput] => [leaf, { levels: new Levels(), spans: [] }]),
  );
  shredderOf(column, data, outputs)(0, data.length, 0);
  return Array.from(outputs, ([leaf, { levels, spans }]) => {
    const [first] = spans;
    const values =
      spans.length === 1
        ? first.data.slice(first.start, first.end - first.start)
        : gather(first?.data.type ?? (leaf.field.type as DataType), spans);
    return { leaf, levels, values };
  });
}

function encodeByteArrays(data: Data): Buffer {
  const [offsets, from] = [offsetsOf(data), asBuffer(data.values as Uint8Array)];
  const bytes = Buffer.allocUnsafe(4 * data.length + offsets[data.length] - offsets[0]);
  for (let row = 0, at = 0; row < data.length; row++) {
    at = bytes.writeUInt32LE(offsets[row + 1] - offsets[row], at);
    copyBytes(from, offsets[row], offsets[row + 1], bytes, at);
    at += offsets[row + 1] - offsets[row];
  }
  return bytes;
}

/** Big-endian, in the fewest bytes that the precision needs. */
function encodeDecimals(data: Data, width: number): Buffer {
  const [from, stride] = [valueBytes(data), byteWidth(data)];
  const bytes = Buffer.allocUnsafe(data.length * width);
  for (let row = 0; row < data.length; row++) {
    const sign = from[row * stride + width - 1] > 127 ? 255 : 0;
    for (let at = 0; at < stride; at++) {
      if (at < width) {
        bytes[(row + 1) * width - 1 - at] = from[row * stride + at];
      } else if (from[row * stride + at] !== sign) {
        throw new RangeError('a decimal has more digits than its type allows');
      }
    }
  }
  return bytes;
}

/** For seconds and date64, whose stored unit is another. */
function rescale(data: Data, bits: 32 | 64, convert: (value: bigint) => bigint | undefined): Buffer {
  const values = Array.from({ length: data.length }, (_, row) => {
    const value = convert(BigInt(numbersOf(data)[row]));
    if (value === undefined || BigInt.asIntN(bits, value) !== value) {
      throw new RangeError(
        value === undefined ? 'a date has a time of day' : 'a time is too far from 1970 for Parquet',
      );
    }
    return value;
  });
  return asBuffer(bits === 64 ? BigInt64Array.from(values) : Int32Array.from(values, Number));
}

/** Throws a RangeError for a value that the stored type cannot hold. */
export function encodeValues({ leaf, values: data }: Shredded): Buffer {
  const { type } = data;
  if (data.length === 0) {
    return Buffer.alloc(0);
  }
  if ((DataType.isTimestamp(type) || DataType.isTime(type)) && type.unit === TimeUnit.SECOND) {
    return rescale(data, DataType.isTime(type) ? 32 : 64, (seconds) => seconds * 1000n);
  }
  if (DataType.isDate(type) && type.unit === DateUnit.MILLISECOND) {
    return rescale(data, 32, (time) =>
      time % MILLISECONDS_A_DAY === 0n ? time / MILLISECONDS_A_DAY : undefined,
    );
  }
  if (DataType.isInt(type) && type.bitWidth < 32) {
    return asBuffer(new Int32Array((data.values as Int16Array).subarray(0, data.length)));
  }
  switch (data.typeId) {
    case Type.Bool:
      return asBuffer(makeBitmap(data.length, (row) => boolAt(data, row)));
    case Type.Utf8:
    case Type.Binary:
      return encodeByteArrays(data);
    case Type.Decimal:
      return encodeDecimals(data, widthOf(leaf.element));
    default:
      return valueBytes(data);
  }
}
