// The kernel on ONNX Runtime. Its graphs also centre and round, which a loop in JavaScript does ten times as slowly.
import { availableParallelism } from 'node:os';
import type { InferenceSession } from 'onnxruntime-node';
import { ReadWriteLock } from '../../core/async/concurrency.js';
import { silenceTelemetry } from '../onnx-runtime.js';
import type { Floats } from '../vectors.js';
import { type Gram, type Kernel, PLAIN_KERNEL, tilesOf } from './kernel.js';
import type { Matrix } from './matrix.js';
import { encodeGraph, type GraphNode, ONNX_TYPES } from './onnx-graph.js';
import { NUDGE, ROUNDER } from './rounding.js';

type Runtime = typeof import('onnxruntime-node');
type Precision = keyof typeof ONNX_TYPES;

const MAX_THREADS = 8;

function precisionOf(values: Floats): Precision {
  return values instanceof Float32Array ? 'float32' : 'float64';
}

function node(output: string, opType: string, input: string[], attributes = {}): GraphNode {
  return { opType, input, output: [output], attributes };
}

function asRow(values: Floats): Matrix<Floats> {
  return { values, rows: 1, columns: values.length };
}

function centring(precision: Precision): GraphNode[] {
  return [
    node('cast', 'Cast', ['block'], { to: ONNX_TYPES[precision] }),
    node('x', 'Sub', ['cast', 'shift']),
  ];
}

/** Computes the same bits as `roundRows` followed by `rowProducts`. */
const PROJECTING = [
  ...centring('float64'),
  node('squares', 'ReduceSumSquare', ['x'], { axes: [1] }),
  node('logarithm', 'Log', ['squares']),
  node('bits', 'Div', ['logarithm', 'ln4']),
  node('nudged', 'Add', ['bits', 'nudge']),
  node('exponent', 'Ceil', ['nudged']),
  node('power', 'Pow', ['two', 'exponent']),
  node('large', 'Mul', ['power', 'rounder']),
  node('raised', 'Add', ['x', 'large']),
  node('rounded', 'Sub', ['raised', 'large']),
  node('y', 'Gemm', ['rounded', 'components'], { transB: 1 }),
];
const scalar = (value: number): Matrix<Floats> => asRow(Float64Array.of(value));
const CONSTANTS = {
  ln4: scalar(2 * Math.LN2),
  nudge: scalar(NUDGE),
  two: scalar(2),
  rounder: scalar(ROUNDER),
};

class NativeKernel implements Kernel {
  /** Only one is kept, since a session holds the most memory that it ever needed, and a PCA uses its graphs in turn. */
  #last: { readonly model: Uint8Array; readonly session: InferenceSession } | undefined;
  /** Keeps one call from releasing the session while another runs it. */
  readonly #lock = new ReadWriteLock();

  constructor(private readonly runtime: Runtime) {}

  async products(a: Matrix, b: Matrix): Promise<Float64Array> {
    const [y] = await this.#run([node('y', 'Gemm', ['a', 'b'], { transB: 1 })], { a, b });
    return y as Float64Array;
  }

  async gram(block: Matrix<Floats>, shift: Float64Array, mayRound: boolean): Promise<Gram> {
    const precision = mayRound ? precisionOf(block.values) : 'float64';
    const tiles = tilesOf(block.columns);
    const panels = tiles.filter(({ left }) => left === 0);
    const split = { axis: 1, split: panels.map(({ rows }) => rows) };
    const products = tiles.map(({ top, left }) =>
      node(`t${top}_${left}`, 'Gemm', [`p${top}`, `p${left}`], { transA: 1 }),
    );
    const nodes = [
      ...centring(precision),
      node('sums', 'ReduceSum', ['x'], { axes: [0] }),
      { opType: 'Split', input: ['x'], output: panels.map(({ top }) => `p${top}`), attributes: split },
      ...products,
    ];
    const inputs = { block, shift: asRow(precision === 'float32' ? Float32Array.from(shift) : shift) };
    const outputs = ['sums', ...products.flatMap(({ output }) => output)];
    const [sums, ...results] = await this.#run(nodes, inputs, outputs, precision);
    return { sums, tiles: tiles.map((tile, place) => ({ ...tile, values: results[place] })) };
  }

  async project(block: Matrix<Floats>, mean: Float64Array, components: Matrix): Promise<Floats> {
    const [y] = await this.#run(PROJECTING, { block, shift: asRow(mean), components, ...CONSTANTS });
    return y;
  }

  close(): Promise<void> {
    return this.#lock.exclusive(() => this.#release());
  }

  async #run(
    nodes: readonly GraphNode[],
    given: Readonly<Record<string, Matrix<Floats>>>,
    wanted = ['y'],
    precision: Precision = 'float64',
  ): Promise<Floats[]> {
    const matrices = Object.entries(given);
    const model = encodeGraph(
      nodes,
      matrices.map(([name, { values }]) => [name, ONNX_TYPES[precisionOf(values)]]),
      wanted.map((name) => [name, ONNX_TYPES[precision]]),
    );
    const feeds = matrices.map(([input, { values, rows, columns }]) => [
      input,
      new this.runtime.Tensor(precisionOf(values), values.subarray(0, rows * columns), [rows, columns]),
    ]);
    const results = await this.#lock.exclusive(async () =>
      (await this.#sessionOf(model)).run(Object.fromEntries(feeds) as InferenceSession.FeedsType),
    );
    return wanted.map((output) => results[output].data as Floats);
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

/** Gives the JavaScript kernel where ONNX Runtime is not installed. */
export async function openKernel(): Promise<Kernel> {
  silenceTelemetry();
  const runtime = await import('onnxruntime-node').catch(() => undefined);
  return runtime ? new NativeKernel(runtime) : PLAIN_KERNEL;
}
