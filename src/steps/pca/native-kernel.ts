// The kernel on ONNX Runtime. Its graphs also centre and round, which a loop in JavaScript does ten times as slowly.
import { availableParallelism } from 'node:os';
import type { InferenceSession } from 'onnxruntime-node';
import { silenceTelemetry } from '../onnx-runtime.js';
import type { Floats } from '../vectors.js';
import { type Gram, type Kernel, type Matrix, panelsOf, PLAIN_KERNEL } from './kernel.js';
import { encodeGraph, type GraphNode, ONNX_TYPES } from './onnx-graph.js';
import { NUDGE, ROUNDER } from './rounding.js';

type Runtime = typeof import('onnxruntime-node');
type Precision = keyof typeof ONNX_TYPES;

const MAX_THREADS = 8;

function precisionOf(values: Floats): Precision {
  return values instanceof Float32Array ? 'float32' : 'float64';
}

function step(to: string, op: string, from: string[], attributes?: GraphNode['attributes']): GraphNode {
  return { op, from, to: [to], attributes };
}

function asRow(values: Floats): Matrix<Floats> {
  return { values, rows: 1, columns: values.length };
}

function centring(precision: Precision): GraphNode[] {
  return [
    step('cast', 'Cast', ['block'], { to: ONNX_TYPES[precision] }),
    step('x', 'Sub', ['cast', 'shift']),
  ];
}

/** As `roundRows` and `rowProducts`. */
const PROJECTING = [
  ...centring('float64'),
  step('squares', 'ReduceSumSquare', ['x'], { axes: [1] }),
  step('logarithm', 'Log', ['squares']),
  step('bits', 'Div', ['logarithm', 'ln4']),
  step('nudged', 'Add', ['bits', 'nudge']),
  step('exponent', 'Ceil', ['nudged']),
  step('power', 'Pow', ['two', 'exponent']),
  step('large', 'Mul', ['power', 'rounder']),
  step('raised', 'Add', ['x', 'large']),
  step('rounded', 'Sub', ['raised', 'large']),
  step('y', 'Gemm', ['rounded', 'components'], { transB: 1 }),
];
const CONSTANTS = Object.fromEntries(
  Object.entries({ ln4: 2 * Math.LN2, nudge: NUDGE, two: 2, rounder: ROUNDER }).map(([name, value]) => [
    name,
    asRow(Float64Array.of(value)),
  ]),
);

class NativeKernel implements Kernel {
  readonly isNative = true;
  /** A session holds the most memory that it ever needed, and a PCA uses its graphs one after the other. */
  #last: { readonly model: Uint8Array; readonly session: InferenceSession } | undefined;
  #turn = Promise.resolve();

  constructor(private readonly runtime: Runtime) {}

  async products(a: Matrix, b: Matrix): Promise<Float64Array> {
    const [y] = await this.#run([step('y', 'Gemm', ['a', 'b'], { transB: 1 })], { a, b }, ['y'], 'float64');
    return y as Float64Array;
  }

  async gram(block: Matrix<Floats>, shift: Float64Array, mayRound: boolean): Promise<Gram> {
    const [precision, panels] = [mayRound ? precisionOf(block.values) : 'float64', panelsOf(block.columns)];
    const pairs = panels.flatMap((down, place) => panels.slice(0, place + 1).map((across) => [down, across]));
    const products = pairs.map(([[top], [left]]) =>
      step(`t${top}_${left}`, 'Gemm', [`p${top}`, `p${left}`], { transA: 1 }),
    );
    const split = { axis: 1, split: panels.map(([, width]) => width) };
    const nodes = [
      ...centring(precision),
      step('sums', 'ReduceSum', ['x'], { axes: [0] }),
      { op: 'Split', from: ['x'], to: panels.map(([start]) => `p${start}`), attributes: split },
      ...products,
    ];
    const inputs = { block, shift: asRow(precision === 'float32' ? Float32Array.from(shift) : shift) };
    const [sums, ...tiles] = await this.#run(
      nodes,
      inputs,
      ['sums', ...products.flatMap(({ to }) => to)],
      precision,
    );
    return {
      sums,
      tiles: pairs.map(([[top, rows], [left, columns]], place) => ({
        top,
        left,
        rows,
        columns,
        values: tiles[place],
      })),
    };
  }

  async project(block: Matrix<Floats>, mean: Float64Array, components: Matrix): Promise<Floats> {
    const [y] = await this.#run(
      PROJECTING,
      { block, shift: asRow(mean), components, ...CONSTANTS },
      ['y'],
      'float64',
    );
    return y;
  }

  close(): Promise<void> {
    return this.#inTurn(() => this.#release());
  }

  async #run(
    nodes: readonly GraphNode[],
    given: Readonly<Record<string, Matrix<Floats>>>,
    wanted: readonly string[],
    precision: Precision,
  ): Promise<Floats[]> {
    const matrices = Object.entries(given);
    const model = encodeGraph({
      nodes,
      inputs: Object.fromEntries(
        matrices.map(([name, { values }]) => [name, ONNX_TYPES[precisionOf(values)]]),
      ),
      outputs: Object.fromEntries(wanted.map((name) => [name, ONNX_TYPES[precision]])),
    });
    const feeds = matrices.map(([input, { values, rows, columns }]) => [
      input,
      new this.runtime.Tensor(precisionOf(values), values.subarray(0, rows * columns), [rows, columns]),
    ]);
    const results = await this.#inTurn(async () =>
      (await this.#sessionOf(model)).run(Object.fromEntries(feeds) as InferenceSession.FeedsType),
    );
    return wanted.map((output) => results[output].data as Floats);
  }

  /** No call may release the session under another. The runtime runs only one at a time anyway. */
  #inTurn<Result>(work: () => Promise<Result>): Promise<Result> {
    const result = this.#turn.then(work);
    this.#turn = result.then(
      () => undefined,
      () => undefined,
    );
    return result;
  }

  async #sessionOf(model: Uint8Array): Promise<InferenceSession> {
    if (this.#last && Buffer.compare(this.#last.model, model) === 0) {
      return this.#last.session;
    }
    await this.#release();
    const session = await this.runtime.InferenceSession.create(model, {
      intraOpNumThreads: Math.min(MAX_THREADS, availableParallelism()),
      // Each new number of rows would get a plan of its own, with its memory.
      enableMemPattern: false,
      // Threads that spin between two products would take the cores from the source and the target.
      extra: { session: { intra_op: { allow_spinning: '0' } } },
    });
    this.#last = { model, session };
    return session;
  }

  async #release(): Promise<void> {
    const last = this.#last;
    this.#last = undefined;
    await last?.session.release();
  }
}

/** The plain one where ONNX Runtime is not installed. */
export async function openKernel(): Promise<Kernel> {
  silenceTelemetry();
  const runtime = await import('onnxruntime-node').catch(() => undefined);
  return runtime ? new NativeKernel(runtime) : PLAIN_KERNEL;
}
