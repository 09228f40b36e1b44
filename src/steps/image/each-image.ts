// What the steps on images share: the column that they read, and what becomes of an image that they cannot.
import { type Field, type RecordBatch, type Schema, Type } from '../../core/arrow.js';
import { forEachLimited } from '../../core/async/concurrency.js';
import { typeOf } from '../../core/columnar/field.js';
import { type BadRow, refuseIn } from '../../core/contracts/bad-rows.js';
import type { StepReport } from '../../core/contracts/step.js';
import { BadImage, orFault } from '../../formats/image/read.js';
import { bytesIn, fieldNamed, wrongType } from '../columns.js';
import { refuseOrDrop } from '../report.js';

export function imageField(step: string, name: string, schema: Schema): Field {
  const field = fieldNamed(step, name, schema);
  if (typeOf(field).typeId !== Type.Binary) {
    throw wrongType(step, field, 'bytes', 'for paths or URLs, put a fetch step before it');
  }
  return field;
}

/** One result for each row: null for a null, and for a bad image. */
export async function mapImages<Result>(
  batch: RecordBatch,
  options: { readonly input: string; readonly on_bad_image: 'reject' | 'drop' },
  report: StepReport | undefined,
  work: (bytes: Buffer) => Promise<Result>,
): Promise<{ results: (Result | null)[]; badRows: Map<number, BadRow> }> {
  const outcomes: (Result | BadImage | null)[] = Array<null>(batch.numRows).fill(null);
  await forEachLimited(bytesIn(batch, options.input), async (bytes, row) => {
    outcomes[row] = bytes && (await orFault(() => work(bytes)));
  });
  const badRows = new Map<number, BadRow>();
  const refuse = refuseOrDrop(options.on_bad_image, refuseIn(badRows, options.input), report);
  const results = outcomes.map((outcome, row) => {
    if (outcome instanceof BadImage) {
      refuse(row, outcome.message, `${outcome.remedy}, or set the step's on_bad_image to drop`);
      return null;
    }
    return outcome;
  });
  return { results, badRows };
}
