// Stages the Parquet files that a query wrote as the target's own, with the checks that a pass would have made.
import { DataType, type Schema } from '../../core/arrow.js';
import type { CheckedBatch } from '../../core/contracts/bad-rows.js';
import type { RunContext } from '../../core/contracts/context.js';
import { whileRunning, type WrittenFile } from '../../core/contracts/parquet-files.js';
import type { Writer } from '../../core/contracts/target.js';
import { objectText } from '../../formats/json/exact.js';
import type { Delivered } from '../queries/pipeline.js';
import { nullKey, repeatedKey } from '../row-key.js';
import { type Rejects, stopAtRow } from './pass/rejects.js';

function stopAtKey(key: readonly string[], values: readonly (string | null)[], { fields }: Schema): Error {
  const json = (text: string | null, place: number): string =>
    text !== null && fields.some(({ name, type }) => name === key[place] && DataType.isInt(type))
      ? text
      : JSON.stringify(text);
  const bad = values.includes(null) ? nullKey(key[values.indexOf(null)]) : repeatedKey(key);
  return stopAtRow(objectText(values.map((text, place) => [key[place], json(text, place)])), undefined, bad);
}

/** Returns how many rows the files hold. Undefined when nothing is staged, because some rows must be put aside. */
export async function stageQueryFiles(
  { files, faultyKey, badRows }: Delivered & { readonly badRows: Iterable<CheckedBatch> },
  schema: Schema,
  key: readonly string[] | undefined,
  writer: Writer,
  rejects: Rejects,
  context: RunContext,
): Promise<number | undefined> {
  if (faultyKey && rejects.limit === 0) {
    throw stopAtKey(key ?? [], faultyKey, schema);
  }
  const rows = files.reduce((sum, file) => sum + file.rows, 0);
  let staged = 0;
  const watched = files.map((file) => whileRunning(file, context.signal));
  const onFile = (file: WrittenFile): void => context.progress?.('publishing', (staged += file.rows), rows);
  context.progress?.('publishing', 0, rows);
  if (faultyKey || !(await writer.addFiles?.(watched, onFile))) {
    context.info(
      'some rows cannot be stored, so the query runs again, and its rows are written batch by batch',
    );
    return undefined;
  }
  for (const checked of badRows) {
    await rejects.add(checked, key, rows);
  }
  await rejects.save();
  return rows;
}
