// Writes a small ONNX model. The numbers are those of the fields and enums in onnx.proto.
import protobuf from 'protobufjs/minimal.js';

export const ONNX_TYPES = { float32: 1, float64: 11 };
const [INT_ATTRIBUTE, INTS_ATTRIBUTE, IR_VERSION] = [2, 7, 8];
/** The last in which Split and the reductions take their sizes and axes as attributes. */
const OPSET = 12;

export interface GraphNode {
  readonly op: string;
  readonly from: readonly string[];
  readonly to: readonly string[];
  readonly attributes?: Readonly<Record<string, number | readonly number[]>>;
}

export interface Graph {
  /** By name, each one's number in ONNX_TYPES. */
  readonly inputs: Readonly<Record<string, number>>;
  readonly outputs: Readonly<Record<string, number>>;
  readonly nodes: readonly GraphNode[];
}

type Member = readonly [field: number, value: number | string | readonly Member[]];

function encode(members: readonly Member[]): Uint8Array {
  const writer = protobuf.Writer.create();
  for (const [field, value] of members) {
    if (typeof value === 'number') {
      writer.uint32(8 * field).uint32(value);
    } else {
      writer.uint32(8 * field + 2).bytes(typeof value === 'string' ? Buffer.from(value) : encode(value));
    }
  }
  return writer.finish();
}

function each(field: number, values: readonly Member[1][]): Member[] {
  return values.map((value) => [field, value]);
}

function attribute([name, value]: [string, number | readonly number[]]): Member[] {
  const isOne = typeof value === 'number';
  return [[1, name], ...each(isOne ? 3 : 8, [value].flat()), [20, isOne ? INT_ATTRIBUTE : INTS_ATTRIBUTE]];
}

function node({ op, from, to, attributes = {} }: GraphNode): Member[] {
  return [...each(1, from), ...each(2, to), [4, op], ...each(5, Object.entries(attributes).map(attribute))];
}

function tensor([name, type]: [string, number]): Member[] {
  const tensorType: Member = [1, [[1, type]]];
  return [...each(1, [name]), [2, [tensorType]]];
}

export function encodeGraph({ inputs, outputs, nodes }: Graph): Uint8Array {
  const [given, made] = [inputs, outputs].map((tensors) => Object.entries(tensors).map(tensor));
  const graph: Member[] = [...each(1, nodes.map(node)), [2, 'pca'], ...each(11, given), ...each(12, made)];
  return encode([[1, IR_VERSION], ...each(7, [graph]), [8, [[2, OPSET]]]]);
}
