// `chunk`: one row for each piece of a text, with a key that stays the same from run to run.
import { Field, Int32, type RecordBatch, Schema, Utf8 } from '../../core/arrow.js';
import { batchBytes, columnNamed, selectColumns, sliceBatch, takeRows } from '../../core/columnar/batch.js';
import { bytesColumn, makeColumn } from '../../core/columnar/column.js';
import { type BadRow, type CheckedBatch } from '../../core/contracts/bad-rows.js';
import type { Step, StepContext, StepKind } from '../../core/contracts/step.js';
import { invalid } from '../../core/errors.js';
import { group, integer, text } from '../../core/options.js';
import { formatCount } from '../../core/text/units.js';
import type * as z from '../../core/zod.js';
import { textReader, textsOf } from '../../formats/values/cast.js';
import { fieldNamed, textField, textsIn, withColumns, withFields } from '../columns.js';
import { splitText } from './split.js';

const [INDEX, ID] = ['chunk_index', 'chunk_id'];
/** A row's other columns are copied to each of its chunks. */
const MAX_COPIED_BYTES = 64 << 20;
const BATCH_ROWS = 256;

const options = group({
  input: text().describe('The text column.'),
  output: text().optional().describe('The column for the pieces. Default: `input`, which they replace.'),
  size: integer(16, 10_000_000).prefault(1000).describe('The most characters in a piece. Default: 1000.'),
  overlap: integer(0)
    .optional()
    .describe(
      'How many characters a piece may repeat of the one before, up to half of `size`. Default: a tenth.',
    ),
})
  .refine(({ size, overlap = 0 }) => overlap <= size / 2, {
    path: ['overlap'],
    error: 'can be half of size at most',
  })
  .describe('Splits a text into rows, and adds `chunk_index` and the new key `chunk_id`.');

/** The key's values joined by `#`, or null where one is. */
function keyTexts(batch: RecordBatch, key: readonly string[]): (string | null)[] {
  const parts = key.map((name) => {
    const data = columnNamed(batch, name);
    return textsOf(data, textReader(fieldNamed('chunk', name, batch.schema), data));
  });
  const escape = (part: string | null): string | null =>
    key.length > 1 && part !== null ? part.replace(/[\\#]/g, '\\$&') : part;
  return Array.from({ length: batch.numRows }, (_, row) => {
    const values = parts.map((part) => escape(part[row]));
    return values.includes(null) ? null : values.join('#');
  });
}

function open(input: Schema, given: z.output<typeof options>, { key }: StepContext): Step {
  const { input: column, output = column, size, overlap = Math.floor(size / 10) } = given;
  const { nullable } = textField('chunk', column, input);
  const taken = [INDEX, ID].find(
    (name) => name === output || input.fields.some((field) => field.name === name),
  );
  if (taken !== undefined) {
    throw invalid(
      `the step chunk adds the column "${taken}", and that name is taken`,
      'rename or drop it first',
    );
  }
  const made = [new Field(output, new Utf8(), nullable), new Field(INDEX, new Int32(), false)];
  const schema = withFields(input, key ? [...made, new Field(ID, new Utf8(), true)] : made);
  const copied = new Schema(input.fields.filter(({ name }) => name !== output));

  function apply(batch: RecordBatch): CheckedBatch {
    const others = selectColumns(batch, copied);
    const keys = key && batch.numRows > 0 ? keyTexts(batch, key) : [];
    const badRows = new Map<number, BadRow>();
    const chunks: { row: number; index: number; piece: string | null }[] = [];
    textsIn(batch, column).forEach((whole, row) => {
      const pieces = whole === null ? [null] : splitText(whole, size, overlap);
      const isTooWide = (pieces.length - 1) * batchBytes(sliceBatch(others, row, row + 1)) > MAX_COPIED_BYTES;
      if (isTooWide) {
        badRows.set(chunks.length, {
          column,
          reason: `copying its other columns to ${formatCount(pieces.length)} chunks would take more than 64 MB`,
          remedy: 'leave out output, so that the pieces replace the text, or drop wide columns first',
        });
      }
      (isTooWide ? [whole] : pieces).forEach((piece, index) => chunks.push({ row, index, piece }));
    });
    const ids = chunks.map(({ row, index }) =>
      (keys[row] ?? null) === null ? null : `${keys[row]}#${index}`,
    );
    const indexes = Int32Array.from(chunks, ({ index }) => index);
    const columns = new Map([
      [output, bytesColumn(chunks.map(({ piece }) => piece))],
      [INDEX, makeColumn(new Int32(), chunks.length, { values: indexes })],
      [ID, bytesColumn(ids)],
    ]);
    const rows = chunks.map(({ row }) => row);
    return { batch: withColumns(takeRows(others, rows), schema, columns), badRows };
  }

  const makes = new Map([[output, [column]], [INDEX, [column]], ...(key ? [[ID, key] as const] : [])]);
  return { schema, effect: { makes, splits: { by: column, key: key && ID } }, batchRows: BATCH_ROWS, apply };
}

export const chunk: StepKind<z.output<typeof options>> = { options, open };
