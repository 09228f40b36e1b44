// An added last step. It casts columns that went through the job's steps as text back to the target's numbers or bools.
import { type Field, type RecordBatch, Schema } from '../../core/arrow.js';
import { columnsOf, makeBatch } from '../../core/columnar/batch.js';
import { type BadRow, type CheckedBatch, refuseIn } from '../../core/contracts/bad-rows.js';
import type { JobStep } from '../../core/contracts/job.js';
import type { Step } from '../../core/contracts/step.js';
import { castBetween } from '../../formats/values/cast.js';

function open(input: Schema, restored: readonly Field[]): Step {
  const fields = input.fields.map((field) => restored.find(({ name }) => name === field.name) ?? field);
  const schema = new Schema(fields, input.metadata);
  const casts = input.fields.map((field, place) => castBetween(field, fields[place]));
  const apply = (batch: RecordBatch): CheckedBatch => {
    const badRows = new Map<number, BadRow>();
    const columns = columnsOf(batch).map(
      (data, place) => casts[place]?.apply(data, refuseIn(badRows, fields[place].name)) ?? data,
    );
    return { batch: makeBatch(schema, batch.numRows, columns), badRows };
  };
  const makes = new Map(restored.map(({ name }) => [name, [name]]));
  return { schema, effect: { makes }, batchRows: Infinity, apply };
}

export function restoring(restored: readonly Field[]): JobStep {
  return {
    name: 'cast',
    digest: 'cast',
    pathForms: () => ['cast', 'cast'],
    open: (input) => Promise.resolve(open(input, restored)),
  };
}
