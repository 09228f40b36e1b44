// One batch of the source on its way through the steps.
import type { Data, RecordBatch, Schema } from '../../core/arrow.js';
import { columnNamed, columnsOf, makeBatch, withoutRows } from '../../core/columnar/batch.js';
import { typeName, typeOf } from '../../core/columnar/field.js';
import { nullColumn } from '../../core/columnar/gather.js';
import { plainBatch, plainSchema } from '../../core/columnar/plain.js';
import { asChecked, type BadRow, type CheckedBatch, takeChecked } from '../../core/contracts/bad-rows.js';
import type { BatchWithFiles, Effort, Step, StepReport } from '../../core/contracts/step.js';
import { failed, messageOf, VecferryError } from '../../core/errors.js';
import { rowJsonReader } from '../../formats/json-text.js';
import { checkTypes } from '../read.js';
import { keyReader } from '../row-key.js';
import type { NotedFile } from './file-watch.js';
import { type Lineage, type Link, nameAfter } from './lineage.js';
import { type OriginId, originIds } from './origin-ids.js';

export interface OpenStep extends Link {
  readonly name: string;
  /** Of the rows that go into it. */
  readonly key: readonly string[] | undefined;
  /** The columns of those rows that tell which source row each came from, if any do. */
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
  /** What the source gave, and then each step so far. Only the last keeps its good rows. */
  readonly stages: readonly CheckedBatch[];
  /** By their names in the source, the present names of the columns that are known to hold what they held there. */
  readonly kept: ReadonlyMap<string, string>;
  readonly files: readonly TracedFile[];
}

export interface Stepped {
  /** In the last step's schema. */
  readonly parts: readonly CheckedBatch[];
  /** The source's columns in which each row is known to hold what the row that it came from held. */
  readonly kept: readonly string[];
  readonly files: readonly TracedFile[];
}

export function startPassage(given: CheckedBatch): StepOutputs {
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

/** As the stages are once a further step has taken the good rows. */
function leftBehind({ stages }: StepOutputs): CheckedBatch[] {
  const last = stages[stages.length - 1];
  const rows = [...last.badRows.keys()].sort((a, b) => a - b);
  return [...stages.slice(0, -1), takeChecked(last, rows)];
}

/** `follow` gives a column's next name, unless it is kept no further. */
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

/** `onward` is the passage that began with the good rows of `passage`. */
export function joinPassages(passage: StepOutputs, onward: StepOutputs): StepOutputs {
  const kept = stillKept(passage, (present) => onward.kept.get(present));
  const files = [...passage.files, ...onward.files];
  return { stages: [...leftBehind(passage), ...onward.stages.slice(1)], kept, files };
}

/** Takes the batch through those of `steps` that it has yet to pass. */
export async function advance(
  from: StepOutputs,
  steps: readonly OpenStep[],
  effort: Effort,
): Promise<StepOutputs> {
  let passage = from;
  for (const open of steps.slice(from.stages.length - 1)) {
    const input = goodRows(passage);
    const { files: read, ...output } = await applyStep(open, input, effort);
    const kept = stillKept(passage, (present) => keptBy(open.step, present, input, output.batch));
    const files = [...passage.files, ...traceFiles(open, input, read)];
    passage = { stages: [...leftBehind(passage), output], kept, files };
  }
  return passage;
}

/** A bad row skips the steps after it. It gets the last schema, with the columns that it has, and itself as text. */
function setAside(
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
  const [readRow, readKey] = [rowJsonReader(batch), keyReader(batch, key)];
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

/** For a batch that has passed all of `steps`. */
export function finishPassage(
  { stages, kept, files }: StepOutputs,
  steps: readonly OpenStep[],
  lineage: Lineage,
): Stepped {
  const last = stages[steps.length];
  const aside = steps.flatMap(({ key = [] }, depth) =>
    stages[depth].badRows.size > 0
      ? setAside(stages[depth], key, (column) => lineage.follow(column, depth), last.batch.schema)
      : [],
  );
  return { parts: [...aside, last], kept: [...kept.keys()], files };
}
