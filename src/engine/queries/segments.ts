// Cuts neighbouring relational steps into segments, each either one query or run in this process. The latter is for an
// expression that the engine lacks, or that fails on some row. The rows come out the same either way.
import { type Field, type RecordBatch, Schema } from '../../core/arrow.js';
import { columnNamed, makeBatch, withoutRows } from '../../core/columnar/batch.js';
import { asChecked, type CheckedBatch } from '../../core/contracts/bad-rows.js';
import type { Operation } from '../../core/contracts/relation.js';
import type { OnBadRows } from '../../sql/load.js';
import { obstacleOf } from '../../sql/query/compile.js';
import type { Dialect } from '../../sql/query/dialects.js';
import type { Rows } from '../../sql/query/rows.js';

/** An operation, with the name of the step that it belongs to. */
export interface StepOperation {
  readonly operation: Operation;
  readonly step: string;
  /** The key of its input rows. */
  readonly key: readonly string[];
}

export interface Segment {
  readonly operations: readonly StepOperation[];
  /** Set when the segment runs in this process: the reason, for each expression that must. */
  readonly obstacles?: readonly string[];
}

const ROW_WISE: readonly Operation['kind'][] = ['columns', 'filter', 'derive', 'hash'];

export function hasExpression({ operation }: StepOperation): boolean {
  return 'expression' in operation;
}

/** With `findsBadRows`, every expression runs in this process, where a row that it fails on can be named. */
export async function cutIntoSegments(
  input: Schema,
  operations: readonly StepOperation[],
  dialect: Dialect,
  findsBadRows: boolean,
): Promise<Segment[]> {
  const obstacles = new Map<StepOperation, string>();
  for (const [place, item] of operations.entries()) {
    const { operation, step } = item;
    const schema = operations[place - 1]?.operation.schema ?? input;
    const obstacle =
      'expression' in operation &&
      (findsBadRows ? 'its bad rows' : await obstacleOf(operation.expression, schema, dialect));
    if (obstacle) {
      const where = `in this process, batch by batch, outside the query on ${dialect.title}`;
      obstacles.set(item, `the step ${step} runs ${where}, because of ${obstacle}`);
    }
  }
  const runs = (isLocal: (item: StepOperation) => boolean): StepOperation[][] => {
    const starts = [...operations.keys()].filter(
      (place) => place === 0 || isLocal(operations[place]) !== isLocal(operations[place - 1]),
    );
    return starts.map((start, index) => operations.slice(start, starts[index + 1]));
  };
  // Row-wise operations next to such an expression also run here, since they are not worth a query of their own.
  const isEasy = (run: readonly StepOperation[]): boolean =>
    obstacles.size > 0 && run.every(({ operation }) => ROW_WISE.includes(operation.kind));
  const local = new Set(runs((item) => obstacles.has(item)).flatMap((run) => (isEasy(run) ? run : [])));
  return runs((item) => local.has(item)).map((run) =>
    local.has(run[0])
      ? { operations: run, obstacles: run.flatMap((item) => obstacles.get(item) ?? []) }
      : { operations: run },
  );
}

function applyOne(
  operation: Operation,
  batch: RecordBatch,
  order: readonly Field[],
): CheckedBatch | Promise<CheckedBatch> {
  if ('apply' in operation) {
    return operation.apply(batch);
  }
  const sources = operation.kind === 'columns' ? operation.sources : [];
  const columns = [...sources, ...order.map(({ name }) => name)].map((name) => columnNamed(batch, name));
  return asChecked(makeBatch(new Schema([...operation.schema.fields, ...order]), batch.numRows, columns));
}

/** The output of a segment that runs in this process. `onBadRows` gives the handler for each operation's bad rows. */
export function runLocally(
  input: Rows,
  { operations }: Segment,
  onBadRows: (item: StepOperation) => OnBadRows,
): Rows {
  const clean = (checked: CheckedBatch, item: StepOperation, before = checked.batch): RecordBatch => {
    if (checked.badRows.size > 0) {
      // A derived column may have taken the place of the value that was at fault.
      onBadRows(item)(item.operation.kind === 'derive' ? { ...checked, batch: before } : checked);
    }
    return withoutRows(checked.batch, checked.badRows);
  };
  return {
    display: input.display,
    schema: operations[operations.length - 1].operation.schema,
    order: input.order,
    async *read(): AsyncGenerator<CheckedBatch> {
      for await (const given of input.read()) {
        let batch = clean(given, operations[0]);
        for (const item of operations) {
          batch = clean(await applyOne(item.operation, batch, input.order), item, batch);
        }
        yield asChecked(batch);
      }
    },
  };
}
