// Writes a small ONNX model.
import protobuf from 'protobufjs';

/** The part of onnx.proto that these models need. */
const MODEL = protobuf
  .parse(
    `message Model { optional int64 ir_version = 1; optional Graph graph = 7; repeated OperatorSet opset_import = 8; }
    message OperatorSet { optional int64 version = 2; }
    message Graph { repeated Node node = 1; optional string name = 2; repeated Value input = 11; repeated Value output = 12; }
    message Node { repeated string input = 1; repeated string output = 2; optional string op_type = 4; repeated Attribute attribute = 5; }
    message Attribute { optional string name = 1; optional int64 i = 3; repeated int64 ints = 8; optional AttributeType type = 20; }
    enum AttributeType { INT = 2; INTS = 7; }
    message Value { optional string name = 1; optional Type type = 2; }
    message Type { optional Tensor tensor_type = 1; }
    message Tensor { optional int32 elem_type = 1; }`,
  )
  .root.lookupType('Model');
/** The last in which Split and the reductions take their sizes and axes as attributes. */
const OPSET = 12;

export const ONNX_TYPES = { float32: 1, float64: 11 };

export interface GraphNode {
  readonly opType: string;
  readonly input: readonly string[];
  readonly output: readonly string[];
  readonly attributes?: Readonly<Record<string, number | readonly number[]>>;
}

/** A name, and a number of ONNX_TYPES. */
type Tensor = readonly [name: string, elemType: number];

export function encodeGraph(nodes: readonly GraphNode[], inputs: Tensor[], outputs: Tensor[]): Uint8Array {
  const value = ([name, elemType]: Tensor): object => ({ name, type: { tensorType: { elemType } } });
  const node = nodes.map(({ attributes = {}, ...rest }) => ({
    ...rest,
    attribute: Object.entries(attributes).map(([name, given]) =>
      typeof given === 'number' ? { name, type: 'INT', i: given } : { name, type: 'INTS', ints: given },
    ),
  }));
  const graph = { name: 'pca', node, input: inputs.map(value), output: outputs.map(value) };
  return MODEL.encode(MODEL.fromObject({ irVersion: 8, opsetImport: [{ version: OPSET }], graph })).finish();
}
