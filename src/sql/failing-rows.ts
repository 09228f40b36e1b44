// One row that an expression fails on fails the whole query. This finds such rows, and the others' values.
import type { Data, DataType, RecordBatch } from '../core/arrow.js';
import { indexesWhere } from '../core/collections/range.js';
import { halveBatch, sliceBatch } from '../core/columnar/batch.js';
import { isNull } from '../core/columnar/column.js';
import { concatColumns, nullColumn } from '../core/columnar/gather.js';
import type { Refuse } from '../core/contracts/bad-rows.js';
import { messageOf } from '../core/errors.js';
import { reasonOf } from './duckdb/instance.js';

/** Errors that one row's values can cause. Any other is the machine's, and fails the run. */
export const ROW_ERROR = /^(Conversion|Out of Range|Invalid Input|Decimal|Divide by Zero) Error: /;
/** Each reason costs a query, so further bad rows of a batch get none of their own. */
const EXPLAINED_ROWS = 50;
const UNEXPLAINED = 'its value cannot be computed, as in the rows before it';

interface ExpressionQuery {
  /** Gives a column for each member of a select list. */
  readonly run: (batch: RecordBatch, list: string) => Promise<Data[]>;
  readonly body: string;
  readonly type: DataType;
}

/** The column, or the reason why some row fails. */
function attempt({ run, body }: ExpressionQuery, batch: RecordBatch): Promise<Data | string> {
  return run(batch, `${body} AS result`).then(
    ([data]) => data,
    (error: unknown) => (ROW_ERROR.test(messageOf(error)) ? reasonOf(error) : Promise.reject(error as Error)),
  );
}

async function byHalves(query: ExpressionQuery, batch: RecordBatch, refuse: Refuse): Promise<Data> {
  const result = await attempt(query, batch);
  if (typeof result !== 'string') {
    return result;
  }
  if (batch.numRows === 1) {
    refuse(0, result);
    return nullColumn(query.type, 1);
  }
  const [first, second] = halveBatch(batch);
  const halves = [
    await byHalves(query, first, refuse),
    await byHalves(query, second, (row, reason) => refuse(first.numRows + row, reason)),
  ];
  return concatColumns(query.type, halves);
}

/** A refused row holds null. */
export async function evaluateRows(
  query: ExpressionQuery,
  batch: RecordBatch,
  refuse: Refuse,
): Promise<Data> {
  const result = batch.numRows === 0 ? nullColumn(query.type, 0) : await attempt(query, batch);
  if (typeof result !== 'string') {
    return result;
  }
  const { run, body } = query;
  // TRY cannot hold every expression: not error(), for one.
  const tried = await run(batch, `TRY(${body}) AS result, TRY(${body} IS NULL) AS passed`).catch(
    () => undefined,
  );
  if (!tried) {
    return byHalves(query, batch, refuse);
  }
  const failing = indexesWhere(batch.numRows, (row) => isNull(tried[1], row));
  for (const [place, row] of failing.entries()) {
    const reason = place < EXPLAINED_ROWS ? await attempt(query, sliceBatch(batch, row, row + 1)) : undefined;
    refuse(row, typeof reason === 'string' ? reason : UNEXPLAINED);
  }
  return failing.length > 0 ? tried[0] : byHalves(query, batch, refuse);
}
