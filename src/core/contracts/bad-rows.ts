import type { RecordBatch } from '../arrow.js';
import { takeRows } from '../columnar/batch.js';

/** Why a row cannot be read or stored. */
export interface BadRow {
  /** Empty when the whole row could not be read. */
  readonly column: string;
  readonly reason: string;
  readonly remedy?: string;
  /** What the source holds, where the batch could not take it. It goes to the rejects file. */
  readonly text?: string;
  /** Set by the engine on a row that a step refused, which may lack the job's key: its key at that step, as JSON. */
  readonly earlyKey?: string;
  /** Set on a row that was left out of a query: how many rows came before it there. */
  readonly earlyPosition?: number | undefined;
}

/** A batch whose bad rows hold placeholders. */
export interface CheckedBatch {
  readonly batch: RecordBatch;
  /** By row index, the first reason found. */
  readonly badRows: Map<number, BadRow>;
}

/** Marks a row of one column as bad. */
export type Refuse = (row: number, reason: string, remedy?: string) => void;

/** A row keeps its first reason, except that a fault in the key outranks any other: such a row has no identity. */
export function refuseIn(badRows: Map<number, BadRow>, column: string, isKey = false): Refuse {
  return (row, reason, remedy) => {
    const earlier = badRows.get(row);
    if (!earlier || (isKey && earlier.column !== column)) {
      badRows.set(row, { column, reason, remedy });
    }
  };
}

/** `column "title": 214 bytes, but …` */
export function describeBadRow({ column, reason }: BadRow): string {
  return column === '' ? reason : `column "${column}": ${reason}`;
}

export function asChecked(given: RecordBatch | CheckedBatch): CheckedBatch {
  return 'badRows' in given ? given : { batch: given, badRows: new Map() };
}

/** Copies the given rows, which must be in ascending order. If they are all rows, it answers the batch itself. */
export function takeChecked(checked: CheckedBatch, rows: readonly number[]): CheckedBatch {
  const { batch, badRows } = checked;
  if (rows.length === batch.numRows) {
    return checked;
  }
  const places = rows.flatMap((row, place) => (badRows.has(row) ? [[place, badRows.get(row)]] : []));
  return { batch: takeRows(batch, rows), badRows: new Map(places as never) };
}
