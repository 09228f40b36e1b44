// A run whose query writes the target's files itself. It makes the checks that rows meet on their way through a pass.
import { DataType, type Schema } from '../../core/arrow.js';
import { whileRunning, type WrittenFile } from '../../core/contracts/parquet-files.js';
import { objectText } from '../../formats/exact-json.js';
import { nullKey, repeatedKey } from '../row-key.js';
import type { Parts } from './parts.js';
import { stopAtRow } from './rejects.js';
import type { Transfer } from './transfer.js';

function stopAtKey(key: readonly string[], values: readonly (string | null)[], { fields }: Schema): Error {
  const json = (text: string | null, place: number): string =>
    text !== null && fields.some(({ name, type }) => name === key[place] && DataType.isInt(type))
      ? text
      : JSON.stringify(text);
  const bad = values.includes(null) ? nullKey(key[values.indexOf(null)]) : repeatedKey(key);
  return stopAtRow(objectText(values.map((text, place) => [key[place], json(text, place)])), undefined, bad);
}

/** Answers how many rows the query gives, or undefined when nothing is staged, and they must go through a pass. */
export async function handOver(parts: Parts, transfer: Transfer): Promise<number | undefined> {
  const { job, prepared, rejects, turn, run } = parts;
  const { delivery, steps, key = [] } = prepared;
  const { books } = transfer;
  const delivered = delivery && books.writer.addFiles && (await steps.queries.last?.deliver(delivery));
  if (!delivered) {
    return undefined;
  }
  transfer.countRead();
  if (delivered.faultyKey && job.maxRejects === 0) {
    throw stopAtKey(key, delivered.faultyKey, steps.schema);
  }
  const rows = delivered.files.reduce((sum, file) => sum + file.rows, 0);
  let staged = 0;
  const watched = delivered.files.map((file) => whileRunning(file, run.context.signal));
  const onFile = (file: WrittenFile): void =>
    run.context.progress?.('publishing', (staged += file.rows), rows);
  run.context.progress?.('publishing', 0, rows);
  if (delivered.faultyKey || !(await books.writer.addFiles?.(watched, onFile))) {
    run.context.info(
      'some rows cannot be stored, so the query runs again, and its rows are written batch by batch',
    );
    return undefined;
  }
  for (const checked of delivered.badRows) {
    await rejects.add(checked, prepared.key, rows);
  }
  await rejects.save();
  turn.rows.rejected = rejects.count;
  transfer.guardReplace(rows);
  run.context.signal.throwIfAborted();
  turn.rows.written += rows;
  await transfer.commit({ rows, synced: await transfer.synced(undefined), isCaughtUp: true, isTrial: false });
  await steps.settle(true);
  return rows + rejects.count;
}
