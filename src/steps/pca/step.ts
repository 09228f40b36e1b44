// `pca`: projects with the saved model, or fits one first.
import { hash } from 'node:crypto';
import type { Field, RecordBatch, Schema } from '../../core/arrow.js';
import { columnNamed } from '../../core/columnar/batch.js';
import { asBuffer, isNull } from '../../core/columnar/column.js';
import { type BadRow, type CheckedBatch, refuseIn } from '../../core/contracts/bad-rows.js';
import type { Gather, Step, StepContext } from '../../core/contracts/step.js';
import { invalid } from '../../core/errors.js';
import { expectManyBuffers } from '../../core/system/process-memory.js';
import { formatRows } from '../../core/text/units.js';
import { columnSpec } from '../../store/spec/column-spec.js';
import { withColumns, withFields } from '../columns.js';
import { INSTALL_HINT } from '../onnx-runtime.js';
import { sayOnce } from '../report.js';
import { type DenseMetric, denseMetricOf, withVectorSpec } from '../specs.js';
import {
  dimsOf,
  type Floats,
  floatVectorColumn,
  floatVectorField,
  readVectors,
  standInVector,
  vectorField,
} from '../vectors.js';
import { fit } from './fit.js';
import { type Kernel, PLAIN_KERNEL } from './kernel.js';
import { stack } from './matrix.js';
import { chooseMetric } from './metric.js';
import { formatModel, parseModel, type PcaModel } from './model.js';
import { type ModelStore, modelStoresOf } from './model-store.js';
import { openKernel } from './native-kernel.js';
import type { PcaOptions } from './options.js';
import { checkDims, openPasses, vectorsIn } from './passes.js';
import { projectionOf } from './rounding.js';
import { summarize, type SummaryRequest } from './summary.js';

/** How many values are projected at once. Each call of the kernel has a fixed cost, and holds them several times as float64. */
const PRODUCT_VALUES = 1 << 20;
/** What a plan shows when `dims` is a share of the variance, and no model has been fitted yet. */
const GUESSED_DIMS = 128;

export class PcaStep {
  readonly #from: Field;
  readonly #output: string;
  /** What made its input, where an embedding step did. */
  readonly #embedding: string | undefined;
  #kernel: Promise<Kernel> | undefined;

  constructor(
    private readonly input: Schema,
    private readonly options: PcaOptions,
    private readonly context: StepContext,
  ) {
    const models = context.modelsOf(options.input);
    this.#from = vectorField('pca', options.input, input);
    this.#output = options.output ?? options.input;
    this.#embedding = models.length > 0 ? context.vectorSpaceOf?.(options.input) : undefined;
  }

  async open(): Promise<Step> {
    const { permanent, trial } = modelStoresOf(this.options, dimsOf(this.#from), this.context);
    const { isTrial, readOnly, learned } = this.context;
    // Each trial fits its own rows, and only the `verify` of one needs that model again.
    for (const store of isTrial && readOnly ? [permanent, trial] : [permanent]) {
      const bytes = learned ?? (await store.read());
      if (bytes) {
        return { ...this.#projecting(parseModel(bytes, store.display), store), learned: bytes };
      }
    }
    return this.#unfitted(isTrial ? trial : permanent);
  }

  #openKernel(): Promise<Kernel> {
    expectManyBuffers();
    return (this.#kernel ??= openKernel().then((kernel) => {
      if (kernel === PLAIN_KERNEL) {
        this.context.info(`pca is much faster with ONNX Runtime; ${INSTALL_HINT}`);
      }
      return kernel;
    }));
  }

  #shape(
    dims: number | undefined,
    metric: DenseMetric | undefined,
  ): { field: Field; step: Omit<Step, 'apply'> } {
    const [{ input, context }, from] = [this, this.#from];
    const implied = metric && metric === denseMetricOf(from) ? columnSpec(from)?.implied : undefined;
    const bare = floatVectorField(this.#output, dims, from.nullable);
    const field = withVectorSpec(bare, { metric, implied }, { from, input, dims }, context);
    const effect = { makes: new Map([[field.name, [this.#from.name]]]) };
    const close = async (): Promise<void> => (await this.#kernel)?.close();
    return { field, step: { schema: withFields(this.input, [field]), effect, batchRows: Infinity, close } };
  }

  #unfitted(store: ModelStore): Step {
    const [{ dims, fit_rows: fitRows }, { context }, from] = [this.options, this, this.#from];
    if (dims === undefined) {
      throw invalid(
        `the step pca finds no model at ${store.display}`,
        'check model_file, or set dims to fit one',
      );
    }
    checkDims(from.name, dimsOf(from) ?? dims, dims);
    const { field, step } = this.#shape(dims >= 1 ? dims : undefined, denseMetricOf(from) ?? 'COSINE');
    const standIn = standInVector(dims >= 1 ? dims : Math.min(dimsOf(from) ?? Infinity, GUESSED_DIMS));
    const learn = async (read: () => AsyncIterable<RecordBatch>, gather?: Gather): Promise<Step> => {
      const kernel = await this.#openKernel();
      const settings = { field: from, dims, fitRows, kernel, signal: context.signal };
      const passes = await openPasses(read, settings, gather);
      const fitted = await fit(passes, settings).finally(() => passes.close?.());
      const model = { embedding: this.#embedding, ...fitted };
      const bytes = formatModel(model);
      const saved = await store.write(bytes);
      const use = context.isTrial ? 'for this trial alone' : 'for later runs';
      context.info(`fitted a PCA on ${formatRows(model.rows ?? 0)}, and saved it ${use} in ${store.display}`);
      context.report.fitted_rows = model.rows ?? 0;
      const kept = saved === bytes ? model : parseModel(saved, store.display);
      return { ...this.#projecting(kept, store), learned: saved };
    };
    const doubt = `only a sync can tell how many dimensions "${field.name}" gets; this plan assumes ${standIn.length}`;
    return {
      ...step,
      vectorSpace: 'not fitted',
      learning: {
        action: `fit a PCA of "${from.name}" and choose its metric`,
        needsAllRows: true,
        doubt: dims < 1 ? doubt : undefined,
        learn,
        summarize: async (rows, request) =>
          summarize(vectorsIn(rows, from), request as SummaryRequest, await this.#openKernel()),
      },
      apply(batch): RecordBatch {
        const [{ numRows }, data] = [batch, columnNamed(batch, from.name)];
        const values = new Float32Array(numRows * standIn.length).fill(standIn[0]);
        const column = floatVectorColumn(field, numRows, values, (row) => !isNull(data, row));
        return withColumns(batch, step.schema, new Map([[field.name, column]]));
      },
    };
  }

  #check({ mean, components, variance_kept: kept = 1, embedding }: PcaModel, { display }: ModelStore): void {
    const [{ dims = components.length }, { name }] = [this.options, this.#from];
    const inputDims = dimsOf(this.#from) ?? mean.length;
    const fault =
      inputDims !== mean.length
        ? `takes vectors of ${mean.length} dimensions, and "${name}" has ${inputDims}`
        : dims >= 1
          ? dims !== components.length && `gives ${components.length} dimensions, and dims is ${dims}`
          : kept < dims && `keeps ${kept.toFixed(4)} of the variance, and dims is ${dims}`;
    if (fault) {
      throw invalid(
        `the PCA model ${display} ${fault}`,
        'name another model_file; a new model writes every row again',
      );
    }
    // Older model files have a digest of the embedding steps as the job spelled them.
    const spelled = hash('sha256', this.context.modelsOf(name).join()).slice(0, 16);
    if (embedding && this.#embedding && embedding !== this.#embedding && embedding !== spelled) {
      throw invalid(
        `the PCA model ${display} was fitted on the vectors of another embedding`,
        'name another model_file, to fit one for these vectors; if both share one space, remove "embedding" from the file',
      );
    }
  }

  #projecting(model: PcaModel, store: ModelStore): Step {
    this.#check(model, store);
    const from = this.#from;
    const projection = projectionOf(model);
    const { rows: dims, columns: inputDims } = projection.components;
    const choice = chooseMetric(model, denseMetricOf(from));
    const { field, step } = this.#shape(dims, choice.metric);
    const { variance_kept: variance } = model;
    if (choice.metric && choice.metric !== 'L2' && choice.neighbours_kept === undefined) {
      const text = `"${field.name}" keeps the metric ${choice.metric}, since ${store.display} has no figures to choose one by`;
      sayOnce(this.context, 'info', `${text}; a new model measures which metric keeps the most neighbours`);
    }
    Object.assign(
      this.context.report,
      { output: field.name, input_dims: inputDims, dims, model_file: store.display },
      variance !== undefined && { variance_kept: variance },
      choice,
    );
    const ratios = model.explained_variance_ratio;
    if (Array.isArray(ratios) && ratios.every(Number.isFinite)) {
      this.context.supervisor?.onVariance({ output: field.name, input_dims: inputDims, ratios });
    }
    const blockRows = Math.ceil(PRODUCT_VALUES / inputDims);
    let buffer: Floats | undefined;
    const apply = async (batch: RecordBatch): Promise<CheckedBatch> => {
      const badRows = new Map<number, BadRow>();
      const vectors = readVectors(
        from,
        columnNamed(batch, from.name),
        refuseIn(badRows, from.name),
        inputDims,
      );
      const values = new Float32Array(batch.numRows * dims);
      for (let start = 0; start < batch.numRows; start += blockRows) {
        const kernel = await this.#openKernel();
        const block = stack(vectors.slice(start, start + blockRows), inputDims, buffer);
        values.set(await kernel.project(block, projection.mean, projection.components), start * dims);
        buffer = block.values;
      }
      const column = floatVectorColumn(field, batch.numRows, values, (row) => vectors[row] !== undefined);
      readVectors(field, column, refuseIn(badRows, field.name));
      return { batch: withColumns(batch, step.schema, new Map([[field.name, column]])), badRows };
    };
    const bytes = Buffer.concat([projection.mean, projection.components.values].map(asBuffer));
    const version = hash('sha256', bytes).slice(0, 16);
    return { ...step, version, vectorSpace: version, apply };
  }
}
