// Products of float64 matrices, stored row by row: by ONNX Runtime's Gemm where that is installed, else in JavaScript.
import { availableParallelism } from 'node:os';
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { InferenceSession } from 'onnxruntime-node';
import protobuf from 'protobufjs/minimal.js';
import { silenceTelemetry } from '../onnx-runtime.js';

export interface Matrix {
  readonly values: Float64Array;
  readonly rows: number;
  readonly columns: number;
}

export interface Kernel {
  readonly isNative: boolean;
  /** A·Bᵀ: each row of one with each row of the other. */
  byRows(a: Matrix, b: Matrix): Promise<Float64Array>;
  /** Aᵀ·B: each column of one with each column of the other. */
  byColumns(a: Matrix, b: Matrix): Promise<Float64Array>;
  close(): Promise<void>;
}

/** Four rows of `b` at a time, which reads each value of `a` a quarter as often. */
export function rowProducts(a: Matrix, b: Matrix): Float64Array {
  const [{ values: left, columns: width }, { values: right, rows: count }] = [a, b];
  const result = new Float64Array(a.rows * count);
  for (let other = 0; other < count; other += 4) {
    const [b0, b1, b2, b3] = [0, 1, 2, 3].map((next) => Math.min(other + next, count - 1) * width);
    for (let row = 0; row < a.rows; row++) {
      let [s0, s1, s2, s3] = [0, 0, 0, 0];
      for (let at = 0, start = row * width; at < width; at++) {
        const value = left[start + at];
        s0 += value * right[b0 + at];
        s1 += value * right[b1 + at];
        s2 += value * right[b2 + at];
        s3 += value * right[b3 + at];
      }
      result.set([s0, s1, s2, s3].slice(0, count - other), row * count + other);
    }
  }
  return result;
}

function transpose({ values, rows, columns }: Matrix): Matrix {
  const turned = new Float64Array(rows * columns);
  for (let row = 0; row < rows; row++) {
    for (let column = 0; column < columns; column++) {
      turned[column * rows + row] = values[row * columns + column];
    }
  }
  return { values: turned, rows: columns, columns: rows };
}

export const PLAIN_KERNEL: Kernel = {
  isNative: false,
  byRows: (a, b) => nextTurn(rowProducts(a, b)),
  byColumns: (a, b) => nextTurn(rowProducts(transpose(a), transpose(b))),
  close: () => Promise.resolve(),
};

type Member = readonly [field: number, value: number | string | readonly Member[]];

function message(members: readonly Member[]): Uint8Array {
  const writer = protobuf.Writer.create();
  for (const [field, value] of members) {
    if (typeof value === 'number') {
      writer.uint32(8 * field).uint32(value);
    } else {
      writer.uint32(8 * field + 2).bytes(typeof value === 'string' ? Buffer.from(value) : message(value));
    }
  }
  return writer.finish();
}

/** A model of the one node y = Gemm(a, b). The numbers are those of the fields and enums in onnx.proto. */
function gemmModel(transposed: 'transA' | 'transB'): Uint8Array {
  const [DOUBLE, INT_ATTRIBUTE, IR_VERSION, OPSET] = [11, 2, 8, 13];
  // prettier-ignore
  const tensor = (name: string): Member[] => [[1, name], [2, [[1, [[1, DOUBLE]]]]]];
  // prettier-ignore
  const node: Member[] = [[1, 'a'], [1, 'b'], [2, 'y'], [4, 'Gemm'], [5, [[1, transposed], [3, 1], [20, INT_ATTRIBUTE]]]];
  // prettier-ignore
  const graph: Member[] = [[1, node], [2, 'gemm'], [11, tensor('a')], [11, tensor('b')], [12, tensor('y')]];
  // prettier-ignore
  return message([[1, IR_VERSION], [7, graph], [8, [[2, OPSET]]]]);
}

export async function openKernel(): Promise<Kernel> {
  silenceTelemetry();
  const runtime = await import('onnxruntime-node').catch(() => undefined);
  if (!runtime) {
    return PLAIN_KERNEL;
  }
  const options: InferenceSession.SessionOptions = {
    intraOpNumThreads: Math.min(8, availableParallelism()),
    // Threads that spin between two products would take the cores from the source and the target.
    extra: { session: { intra_op: { allow_spinning: '0' } } },
  };
  const sessions = [
    await runtime.InferenceSession.create(gemmModel('transB'), options),
    await runtime.InferenceSession.create(gemmModel('transA'), options),
  ];
  const tensor = ({ values, rows, columns }: Matrix): InstanceType<typeof runtime.Tensor> =>
    new runtime.Tensor('float64', values.subarray(0, rows * columns), [rows, columns]);
  const [byRows, byColumns] = sessions.map(
    (session) => async (a: Matrix, b: Matrix) =>
      (await session.run({ a: tensor(a), b: tensor(b) })).y.data as Float64Array,
  );
  const close = async (): Promise<void> =>
    void (await Promise.all(sessions.map((session) => session.release())));
  return { isNative: true, byRows, byColumns, close };
}
