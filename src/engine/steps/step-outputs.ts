// Takes one batch of the source through the steps, and keeps the bad rows that each step leaves behind.
import type { Data, RecordBatch, Schema } from '../../core/arrow.js';
import { columnNamed, columnsOf, makeBatch, withoutRows } from '../../core/columnar/batch.js';
import { typeName, typeOf } from '../../core/columnar/field.js';
import { nullColumn } from '../../core/columnar/gather.js';
import { plainBatch, plainSchema } from '../../core/columnar/plain.js';
import { asChecked, type BadRow, type CheckedBatch, takeChecked } from '../../core/contracts/bad-rows.js';
import type { BatchWithFiles, Step, StepReport } from '../../core/contracts/step.js';
import type { Effort } from '../../core/contracts/transform.js';
import { failed, messageOf, VecferryError } from '../../core/errors.js';
import { rowJsonReader } from '../../formats/json/write.js';
import { checkTypes } from '../read.js';
import { keyReader } from '../row-key.js';
import type { NotedFile } from './file-watch.js';
import { type Lineage, nameAfter, type VersionedStep } from './lineage.js';
import { type OriginId, originIds } from './origin-ids.js';

export interface OpenStep extends VersionedStep {
  readonly name: string;
  /** The key of its input rows. */
  readonly key: readonly string[] | undefined;
  /** The input columns that tell which source row each row came from, if any do. */
  trace?: readonly string[] | undefined;
  /** What a worker needs to open it too. The step that loads a listing's rows is not among the job's, and has no index. */
  readonly opening: {
    readonly input: Schema;
    readonly index?: number;
    readonly lineage?: Lineage;
    readonly report?: StepReport;
  };
}

/** A file that a step has read, and the source row that named it, if that can be told. */
export interface TracedFile {
  readonly file: NotedFile;
  readonly origin: OriginId | undefined;
}

export interface StepOutputs {
  /** The source's batch, and then each step's output so far. All but the last hold only their bad rows. */
  readonly stages: readonly CheckedBatch[];
  /** The source's columns that are known to be unchanged so far: from the name in the source to the present name. */
  readonly kept: ReadonlyMap<string, string>;
  readonly files: readonly TracedFile[];
}

/** What one batch of the source has become after the last step. */
export interface StepResult {
  /** The bad rows of earlier steps, and then the last step's output. All have the last step's schema. */
  readonly parts: readonly CheckedBatch[];
  /** The source's columns that are known to have passed through all steps unchanged. */
  readonly kept: readonly string[];
  readonly files: readonly TracedFile[];
}

export function startOutputs(given: CheckedBatch): StepOutputs {
  const kept = new Map(given.batch.schema.fields.map(({ name }) => [name, name]));
  return { stages: [given], kept, files: [] };
}

/** The rows that the next step gets. */
export function goodRows({ stages }: StepOutputs): RecordBatch {
  const { batch, badRows } = stages[stages.length - 1];
  return withoutRows(batch, badRows);
}

async function applyStep(
  { name, step }: OpenStep,
  batch: RecordBatch,
  effort: Effort,
): Promise<BatchWithFiles> {
  try {
    const result = asChecked(await step.apply(batch, effort));
    const schema = plainSchema(step.schema);
    checkTypes(result.batch, schema, `the step ${name}`);
    return { ...result, batch: plainBatch(result.batch, schema) };
  } catch (error) {
    throw error instanceof VecferryError
      ? error
      : Object.assign(failed(`the step ${name} failed: ${messageOf(error)}`), { cause: error });
  }
}

function traceFiles(
  { trace, opening }: OpenStep,
  input: RecordBatch,
  files: BatchWithFiles['files'],
): TracedFile[] {
  const origins = files && trace && originIds(input, trace);
  return (files ?? []).flatMap((file, row) =>
    file ? { file: [opening.index as number, file.path, file.stamp], origin: origins?.[row] } : [],
  );
}

/** Whether two columns are views of the same memory. */
function isSameColumn(one: Data | undefined, other: Data | undefined): boolean {
  const isSameView = (ours?: ArrayBufferView, theirs?: ArrayBufferView): boolean =>
    ours?.buffer === theirs?.buffer && ours?.byteOffset === theirs?.byteOffset;
  return (
    one?.values !== undefined &&
    one.length === other?.length &&
    isSameView(one.values as Uint8Array, other.values as Uint8Array) &&
    isSameView(one.valueOffsets as Int32Array, other.valueOffsets as Int32Array)
  );
}

function keptBy(step: Step, column: string, input: RecordBatch, output: RecordBatch): string | undefined {
  if (step.effect) {
    return nameAfter(step, column);
  }
  const isKept =
    output.numRows === 0 ||
    step.keeps?.includes(column) ||
    isSameColumn(columnNamed(input, column), columnNamed(output, column));
  return isKept ? column : undefined;
}

/** The stages, with only the bad rows left in the last. Its good rows have gone on to the next step. */
function withoutGoodRows({ stages }: StepOutputs): CheckedBatch[] {
  const last = stages[stages.length - 1];
  const rows = [...last.badRows.keys()].sort((a, b) => a - b);
  return [...stages.slice(0, -1), takeChecked(last, rows)];
}

/** The columns that are unchanged after one more step. `follow` gives a column's next name, or undefined. */
function stillKept(
  { kept }: StepOutputs,
  follow: (present: string) => string | undefined,
): StepOutputs['kept'] {
  const names = [...kept].flatMap(([first, present]): [string, string][] => {
    const name = follow(present);
    return name === undefined ? [] : [[first, name]];
  });
  return new Map(names);
}

/** Appends `onward`, which began with the good rows of `earlier`. */
export function joinOutputs(earlier: StepOutputs, onward: StepOutputs): StepOutputs {
  const kept = stillKept(earlier, (present) => onward.kept.get(present));
  const files = [...earlier.files, ...onward.files];
  return { stages: [...withoutGoodRows(earlier), ...onward.stages.slice(1)], kept, files };
}

/** Takes the batch through those of `steps` that it has yet to pass. */
export async function advance(
  from: StepOutputs,
  steps: readonly OpenStep[],
  effort: Effort,
): Promise<StepOutputs> {
  let outputs = from;
  for (const open of steps.slice(from.stages.length - 1)) {
    const input = goodRows(outputs);
    const { files: read, ...output } = await applyStep(open, input, effort);
    const kept = stillKept(outputs, (present) => keptBy(open.step, present, input, output.batch));
    const files = [...outputs.files, ...traceFiles(open, input, read)];
    outputs = { stages: [...withoutGoodRows(outputs), output], kept, files };
  }
  return outputs;
}

/** Gives bad rows, which skip the later steps, the last step's schema. Each keeps a copy of itself as text. */
function inFinalSchema(
  { batch, badRows }: CheckedBatch,
  key: readonly string[],
  finalName: (column: string) => string | undefined,
  schema: Schema,
): CheckedBatch {
  const columns = schema.fields.map((field) => {
    const place = batch.schema.fields.findIndex(
      (own) => finalName(own.name) === field.name && typeName(own) === typeName(field),
    );
    return columnsOf(batch)[place] ?? nullColumn(typeOf(field), batch.numRows);
  });
  const readRow = rowJsonReader(batch);
  const readKey = keyReader(batch, key);
  const reasons = [...badRows].map(([row, bad]): [number, BadRow] => [
    row,
    {
      ...bad,
      // A fault in the key must still be known as one.
      column: (key.includes(bad.column) && finalName(bad.column)) || bad.column,
      text: bad.text ?? readRow(row),
      earlyKey: bad.earlyKey ?? readKey(row),
    },
  ]);
  return { batch: makeBatch(schema, batch.numRows, columns), badRows: new Map(reasons) };
}

/** The result of a batch that has passed all of `steps`. */
export function finishOutputs(
  { stages, kept, files }: StepOutputs,
  steps: readonly OpenStep[],
  lineage: Lineage,
): StepResult {
  const last = stages[steps.length];
  const bad = steps.flatMap(({ key = [] }, depth) =>
    stages[depth].badRows.size > 0
      ? inFinalSchema(stages[depth], key, (column) => lineage.follow(column, depth), last.batch.schema)
      : [],
  );
  return { parts: [...bad, last], kept: [...kept.keys()], files };
}
