// What `embed_text` and `embed_image` share: each distinct input is embedded once, and only in a sync.
import { createHash } from 'node:crypto';
import type { Field, RecordBatch, Schema } from '../../core/arrow.js';
import { indexesWhere } from '../../core/collections/range.js';
import { columnNamed } from '../../core/columnar/batch.js';
import { asBuffer, isNull } from '../../core/columnar/column.js';
import { type BadRow, type Refuse, refuseIn } from '../../core/contracts/bad-rows.js';
import type { BatchWithFiles, FileReader, Step, StepContext } from '../../core/contracts/step.js';
import type { Effort } from '../../core/contracts/transform.js';
import { failed, VecferryError } from '../../core/errors.js';
import { withColumns, withFields } from '../columns.js';
import { addTo } from '../report.js';
import { withVectorSpec } from '../specs.js';
import { floatVectorColumn, floatVectorField, standInVector } from '../vectors.js';
import type { Embedder, Input, Outcome } from './embedder.js';

/** What a plan shows while the length is unknown. */
const GUESSED_DIMS = 1536;
/** A plan remembers this many inputs, so as to count equal ones once. */
const COUNTED_INPUTS = 500_000;

/** Each row's input, or null. For an `estimate`, a path may stand for its file. */
interface Inputs extends Pick<BatchWithFiles, 'files'> {
  readonly contents: readonly (Input | null)[];
}

export interface Embedding {
  readonly from: Field;
  readonly output: string;
  readonly cache: boolean | undefined;
  readonly embedder: Embedder;
  /** Set when the inputs are files behind paths. */
  readonly files?: FileReader | undefined;
  read(batch: RecordBatch, refuse: Refuse, effort: Effort): Promise<Inputs> | Inputs;
  /** An input that any model takes. */
  probe(): Promise<Input> | Input;
  close?(): Promise<void>;
}

/** The vector's bytes, and one more that is set if the input was cut. */
type Result = Buffer | { readonly reason: string; readonly remedy?: string } | undefined;

/** A loop, since `every` on a typed array boxes each value. */
function areFinite(vector: Float32Array): boolean {
  let sum = 0;
  for (let at = 0; at < vector.length; at++) {
    sum += vector[at];
  }
  return Number.isFinite(sum);
}

export class EmbeddingStep {
  #dims: number | undefined;
  readonly #counted = new Set<string>();
  readonly #dimsFile: string;

  constructor(
    private readonly input: Schema,
    private readonly embedding: Embedding,
    private readonly context: StepContext,
  ) {
    this.#dimsFile = `embedding-${embedding.embedder.version}.json`;
  }

  async open(): Promise<Step> {
    const { output, embedder } = this.embedding;
    const { report, files } = this.context;
    const noted = embedder.dims ? undefined : await files.read(this.#dimsFile);
    this.#dims =
      embedder.dims ?? (Number(/^\{"format":1,"dims":(\d+)\}/.exec(String(noted))?.[1]) || undefined);
    report.output = output;
    ['rows', 'embedded'].forEach((name) => addTo(report, name, 0));
    if (this.#dims) {
      return this.#step();
    }
    const learning = {
      action: `find the length of "${output}" by its first embedding`,
      needsAllRows: false,
      doubt: `only a sync can tell the length of "${output}"; this plan assumes ${GUESSED_DIMS}`,
      learn: (read: () => AsyncIterable<RecordBatch>) => this.#learn(read()),
    };
    return { ...this.#step(), learning };
  }

  #step(): Step {
    const { embedding } = this;
    const { from, output, cache, embedder } = embedding;
    const [{ input, context }, dims] = [this, this.#dims];
    const bare = floatVectorField(output, dims, from.nullable);
    const field = withVectorSpec(
      bare,
      { metric: embedder.metric ?? 'COSINE' },
      { from, input, dims },
      context,
    );
    const schema = withFields(input, [field]);
    return {
      schema,
      version: embedder.version,
      vectorSpace: embedder.version,
      effect: { makes: new Map([[output, [from.name]]]) },
      costly: { cache },
      files: embedding.files,
      batchRows: embedder.batchRows,
      apply: (batch, effort) => this.#apply(batch, effort, field, schema),
      close: async () => void (await Promise.all([embedder.close(), embedding.close?.()])),
    };
  }

  /** Learns the vectors' length from the first row, whose embedding is needed anyway and stays in the cache. */
  async #learn(batches: AsyncIterable<RecordBatch>): Promise<Step> {
    const tryOne = async (input: Input): Promise<Result> => {
      const [result] = await this.#results([input], 'full');
      this.#dims ??= Buffer.isBuffer(result) ? result.length >> 2 : undefined;
      return result;
    };
    for await (const batch of batches) {
      const { contents } = await this.embedding.read(batch, () => undefined, 'full');
      const first = contents.find((input) => input?.length);
      if (first) {
        await tryOne(first);
        break;
      }
    }
    const last = this.#dims ? undefined : await tryOne(await this.embedding.probe());
    if (!this.#dims) {
      const { reason } = last as { reason: string };
      throw failed(`the model embeds nothing: ${reason}`, "check the step's model");
    }
    await this.context.files.write(this.#dimsFile, Buffer.from(`{"format":1,"dims":${this.#dims}}\n`));
    return this.#step();
  }

  async #apply(batch: RecordBatch, effort: Effort, field: Field, schema: Schema): Promise<BatchWithFiles> {
    const [{ embedding, context }, badRows] = [this, new Map<number, BadRow>()];
    const [refuse, data] = [refuseIn(badRows, embedding.from.name), columnNamed(batch, embedding.from.name)];
    const inputs = effort === 'outline' ? undefined : await embedding.read(batch, refuse, effort);
    const results = inputs ? await this.#results(inputs.contents, effort) : [];
    const standIn = asBuffer(standInVector(this.#dims ?? GUESSED_DIMS));
    const values = new Float32Array((batch.numRows * standIn.length) / 4);
    const bytes = asBuffer(values);
    let cut = 0;
    for (let row = 0; row < batch.numRows; row++) {
      const result = results[row] ?? standIn;
      if (Buffer.isBuffer(result)) {
        result.copy(bytes, row * standIn.length, 0, standIn.length);
        cut += result[standIn.length] ?? 0;
      } else {
        refuse(row, result.reason, result.remedy);
      }
    }
    const isPresent = (row: number): boolean => !isNull(data, row) && !badRows.has(row);
    if (effort === 'full' || effort === 'estimate') {
      addTo(context.report, 'rows', indexesWhere(batch.numRows, isPresent).length);
    }
    if (effort === 'full' && 'cut' in context.report) {
      addTo(context.report, 'cut', cut);
    }
    const column = floatVectorColumn(field, batch.numRows, values, isPresent);
    const embedded = withColumns(batch, schema, new Map([[field.name, column]]));
    return { batch: embedded, badRows, files: inputs?.files };
  }

  /** One for each input. Undefined for a null, and for an input that is not cached unless `effort` is `full`. */
  async #results(inputs: readonly (Input | null)[], effort: Effort): Promise<Result[]> {
    const [{ embedder }, { cache }] = [this.embedding, this.context];
    const idOf = (input: Input): string =>
      createHash('sha256').update(embedder.version).update(input).digest().toString('latin1', 0, 16);
    const ids = inputs.map((input) => (input === null ? undefined : idOf(input)));
    const distinct = new Map(
      ids.flatMap((id, row) => (id === undefined ? [] : [[id, inputs[row] as Input]])),
    );
    const asBytes = (id: string): Buffer => Buffer.from(id, 'latin1');
    const names = [...distinct.keys()];
    const found = await cache.find(names.map(asBytes));
    const results = new Map<string | undefined, Result>(names.map((id, place) => [id, found[place]]));
    const missing = [...distinct].filter(([id]) => !results.get(id));
    if (effort === 'estimate') {
      missing.forEach(([id, input]) => this.#count(id, input));
    } else if (effort === 'full' && missing.length > 0) {
      let done = 0;
      const onDone = (count: number): void => this.context.onWork?.((done += count) / missing.length);
      const uncached = missing.map(([, input]) => input);
      const outcomes = await embedder.embed(uncached, onDone);
      missing.forEach(([id], place) => results.set(id, this.#resultOf(outcomes[place])));
      const made = missing.map(([id]) => id).filter((id) => Buffer.isBuffer(results.get(id)));
      const vectors = made.map((id) => results.get(id) as Buffer);
      await cache.add(made.map(asBytes), vectors);
      addTo(this.context.report, 'embedded', made.length);
    }
    return ids.map((id) => results.get(id));
  }

  #resultOf(outcome: Outcome): Result {
    if ('reason' in outcome) {
      return outcome;
    }
    const { vector, isCut } = outcome;
    if (vector.length !== (this.#dims ?? vector.length)) {
      const { embedder, output } = this.embedding;
      const hint = embedder.dims
        ? "check the step's model, and its dims if it has that option"
        : `if the model has changed, remove ${this.context.files.display(this.#dimsFile)} and run with --full`;
      const message = `the model gave ${vector.length} values, and "${output}" has ${this.#dims}`;
      throw new VecferryError('stopped', message, { hint });
    }
    if (!areFinite(vector)) {
      return {
        reason: 'its embedding has a value that is not finite',
        remedy: 'try dtype fp32, or another model',
      };
    }
    return Buffer.concat([asBuffer(vector), Buffer.of(Number(isCut === true))]);
  }

  #count(id: string, input: Input): void {
    const [counted, { embedder }, { report }] = [this.#counted, this.embedding, this.context];
    if (!counted.has(id)) {
      addTo(report, 'embedded', 1);
      if (embedder.estimateTokens) {
        addTo(report, 'tokens', embedder.estimateTokens(String(input)));
      }
      if (counted.size < COUNTED_INPUTS) {
        counted.add(id);
      }
    }
  }
}
