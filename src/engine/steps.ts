// Puts a job's steps behind its source, so that the rest of the engine sees one source.
import type { RecordBatch, Schema } from '../core/arrow.js';
import { asChecked, type BadRow, type CheckedBatch } from '../core/bad-rows.js';
import { columnsOf, makeBatch, takeRows, withoutRows } from '../core/batch.js';
import { failed, messageOf, VecferryError } from '../core/errors.js';
import { typeName, typeOf } from '../core/field.js';
import { nullColumn } from '../core/gather.js';
import type { JobStep } from '../core/job.js';
import { plainBatch, plainSchema } from '../core/plain.js';
import type { Source } from '../core/source.js';
import type { Step } from '../core/step.js';
import { rowJsonReader } from '../formats/json-text.js';
import { checkTypes, readSource } from './read.js';
import type { Run } from './run.js';

export interface SteppedSource extends Source {
  /** The rows that the source itself has given in the latest reading. Absent when there are no steps. */
  readonly rowsTaken?: () => number;
}

/** A bad row skips the steps after it. It gets the last schema, with the columns that it has, and itself as text. */
function setAside({ batch, badRows }: CheckedBatch, schema: Schema): CheckedBatch {
  const entries = [...badRows].sort(([a], [b]) => a - b);
  const rows = takeRows(
    batch,
    entries.map(([row]) => row),
  );
  const columns = schema.fields.map((field) => {
    const place = rows.schema.fields.findIndex(
      (own) => own.name === field.name && typeName(own) === typeName(field),
    );
    return columnsOf(rows)[place] ?? nullColumn(typeOf(field), rows.numRows);
  });
  const readRow = rowJsonReader(rows);
  const reasons = entries.map(([, bad], row): [number, BadRow] => [
    row,
    { ...bad, text: bad.text ?? readRow(row) },
  ]);
  return { batch: makeBatch(schema, rows.numRows, columns), badRows: new Map(reasons) };
}

async function applyStep(name: string, step: Step, batch: RecordBatch): Promise<CheckedBatch> {
  try {
    const result = asChecked(await step.apply(batch));
    const schema = plainSchema(step.schema);
    checkTypes(result.batch, schema, `the step ${name}`);
    return { ...result, batch: plainBatch(result.batch, schema) };
  } catch (error) {
    throw error instanceof VecferryError
      ? error
      : Object.assign(failed(`the step ${name} failed: ${messageOf(error)}`), { cause: error });
  }
}

export async function withSteps(
  source: Source,
  steps: readonly JobStep[],
  run: Run,
  limit?: number,
): Promise<SteppedSource> {
  if (steps.length === 0) {
    return source;
  }
  const opened: Step[] = [];
  let schema = source.schema;
  for (const step of steps) {
    const input = plainSchema(schema);
    const handle = await run.open({
      open: async (context) => {
        const ready = await step.open(input, context);
        return { ready, close: async () => ready.close?.() };
      },
    });
    opened.push(handle.ready);
    schema = handle.ready.schema;
  }
  let taken = 0;
  return {
    schema,
    key: source.key,
    snapshot: source.snapshot,
    knownBadRows: source.knownBadRows,
    rowsTaken: () => taken,
    splits: () => [null],
    async *read(): AsyncGenerator<CheckedBatch> {
      taken = 0;
      for await (let checked of readSource(source, run.context.signal, limit)) {
        taken += checked.batch.numRows;
        for (const [index, step] of opened.entries()) {
          if (checked.badRows.size > 0) {
            yield setAside(checked, plainSchema(schema));
          }
          checked = await applyStep(steps[index].name, step, withoutRows(checked.batch, checked.badRows));
        }
        yield checked;
      }
    },
    close: () => Promise.resolve(),
  };
}
