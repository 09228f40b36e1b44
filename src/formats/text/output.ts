// What the writers of CSV and JSON have in common: the plan of the columns, and text to bytes.
import { promisify } from 'node:util';
import { createGzip } from 'node:zlib';
import { type Data, type Field, type RecordBatch, type Schema, Type } from '../../core/arrow.js';
import { batchBytes, columnsOf, halveBatch, makeBatch } from '../../core/columnar/batch.js';
import { columnBytes, hasNulls, itemsOf } from '../../core/columnar/column.js';
import { floatFormatOf, isJson, typeName, typeOf } from '../../core/columnar/field.js';
import { findNonFinite } from '../../core/columnar/floats.js';
import { childFields, nullColumn } from '../../core/columnar/gather.js';
import { plainField } from '../../core/columnar/plain.js';
import { type BadRow, type CheckedBatch, type Refuse, refuseIn } from '../../core/contracts/bad-rows.js';
import type { ColumnPlan } from '../../core/contracts/column-plan.js';
import type { Encoder } from '../../core/contracts/data-file.js';
import { invalid } from '../../core/errors.js';
import { JSON_EXCESS_REMEDY, jsonExcess } from '../json/limits.js';
import { jsonTextReader, type TextReader } from '../json/write.js';
import { textReader, textsOf } from '../values/cast.js';
import { columnFromText, isNested } from '../values/from-text.js';
import { scalarTextForm } from '../values/scalar-text.js';
import { MAX_COLUMNS, MAX_RECORD_CHARACTERS } from './limits.js';

/** A row of fewer bytes is always within the limits as text. */
const SAFE_ROW_BYTES = MAX_RECORD_CHARACTERS / 16;
/** A row of more bytes never is. */
const OVERSIZED_ROW_BYTES = MAX_RECORD_CHARACTERS * 3;
const OTHER_FORMAT = 'write Parquet or Lance';

/** Gives the text of each row of a batch, without its line end. */
type RowTexts = (batch: RecordBatch) => TextReader;

/** Gives the type that a plain column has in the file, and any conversion beyond the text form of a scalar. */
type Stored = (field: Field) => [string, string?];

function holds(field: Field, test: (field: Field) => boolean): boolean {
  return test(field) || childFields(typeOf(field)).some((child) => holds(child, test));
}

function planColumn(declared: Field, stored: Stored): ColumnPlan {
  const field = plainField(declared);
  // This throws for a type that has no text.
  jsonTextReader(field, nullColumn(typeOf(field), 0));
  const [type, change] = stored(field);
  const form = typeOf(field).typeId === Type.Duration ? 'a count of its unit' : scalarTextForm(field);
  const notes = [form && !floatFormatOf(field) ? `stored as ${form}` : undefined, change].filter(Boolean);
  return {
    column: field.name,
    type: typeName(declared),
    field: field.name,
    field_type: type,
    ...(notes.length > 0 && { conversion: notes.join('; ') }),
    lossy: false,
  };
}

export function planColumns({ fields }: Schema, stored: Stored): ColumnPlan[] {
  if (fields.length > MAX_COLUMNS) {
    throw invalid(
      `there are ${fields.length} columns, and the limit for CSV and JSON is ${MAX_COLUMNS}`,
      `choose some with source.columns, or ${OTHER_FORMAT}`,
    );
  }
  return fields.map((field) => planColumn(field, stored));
}

/** Text keeps neither the bits of a NaN nor those under a null item, and `verify` compares vectors by bits. */
function hasHiddenBits(field: Field, data: Data): boolean {
  if (data.typeId !== Type.FixedSizeList) {
    return false;
  }
  const items = itemsOf(data);
  const format = floatFormatOf(childFields(typeOf(field))[0]);
  let isFound = hasNulls(items);
  if (format && !isFound) {
    findNonFinite(format, items, () => (isFound = true));
  }
  return isFound;
}

function convertColumn(field: Field, data: Data, refuse: Refuse): Data {
  const hasJson = holds(field, isJson);
  if (!hasJson && !hasHiddenBits(field, data)) {
    return data;
  }
  const read = textReader(field, data);
  // In valid JSON a raw line break can only be white space.
  const onOneLine = (row: number): string =>
    read(row)
      .trim()
      .replace(/[\r\n]+/g, ' ');
  const texts = textsOf(data, read);
  const checked = columnFromText(field, texts, refuse);
  return hasJson && texts.some((text) => /[\r\n]|^\s|\s$/.test(text ?? ''))
    ? columnFromText(field, textsOf(data, onOneLine), refuse)
    : checked;
}

/** Why a batch's only row could not be read back, if it could not. Its widest column gets the blame. */
function excessOf(row: RecordBatch, textsFor: RowTexts): BadRow | undefined {
  const { fields } = row.schema;
  const columns = columnsOf(row);
  if (batchBytes(row) > OVERSIZED_ROW_BYTES || textsFor(row)(0).length + 2 > MAX_RECORD_CHARACTERS) {
    const sizes = columns.map(columnBytes);
    const { name } = fields[sizes.indexOf(Math.max(...sizes))];
    const reason = 'as text, the row has more than 64 Mi characters, the limit';
    return { column: name, reason, remedy: `leave the column out, or ${OTHER_FORMAT}` };
  }
  const excesses = fields.map(
    (field, at) => isNested(field) && jsonExcess(jsonTextReader(field, columns[at])(0)),
  );
  const place = excesses.findIndex(Boolean);
  const reason = place < 0 ? undefined : excesses[place];
  return reason ? { column: fields[place].name, reason, remedy: JSON_EXCESS_REMEDY } : undefined;
}

/** The rows that are too large for vecferry's own readers. The batch is halved until the few large rows are found. */
export function oversizedRows(batch: RecordBatch, textsFor: RowTexts): Map<number, BadRow> {
  const badRows = new Map<number, BadRow>();
  const search = (part: RecordBatch, start: number): void => {
    if (batchBytes(part) < SAFE_ROW_BYTES) {
      return;
    }
    if (part.numRows > 1) {
      halveBatch(part).forEach((half, place) => search(half, start + place * (part.numRows >> 1)));
      return;
    }
    const excess = excessOf(part, textsFor);
    if (excess) {
      badRows.set(start, excess);
    }
  };
  search(batch, 0);
  return badRows;
}

/** The rows as they will read back. A `json` value that is not valid would spoil the file, and is refused. */
export function convertForText(batch: RecordBatch, textsFor: RowTexts): CheckedBatch {
  const badRows = oversizedRows(batch, textsFor);
  const columns = columnsOf(batch).map((data, index) => {
    const field = batch.schema.fields[index];
    return convertColumn(field, data, refuseIn(badRows, field.name));
  });
  return { batch: makeBatch(batch.schema, batch.numRows, columns), badRows };
}

export function wantsGzip(path: string, compression: 'gzip' | 'none' | undefined): boolean {
  const isNamed = /\.gz$/i.test(path);
  if (isNamed && compression === 'none') {
    throw invalid(`the name ${path} ends in .gz, but target.compression is none`, 'change one of the two');
  }
  return isNamed || compression === 'gzip';
}

/** The text of one file, in the order that its methods are called. */
export interface TextWriter {
  readonly start: string;
  rows(batch: RecordBatch): string;
  end(): string;
}

type Emit = (bytes: Uint8Array) => Promise<void>;

/** One gzip member for the whole file, since some readers stop after the first. */
function gzipTo(emit: Emit): { write: Emit; end(): Promise<void>; discard(): void } {
  const gzip = createGzip({ chunkSize: 1 << 16 });
  const packed: Buffer[] = [];
  gzip.on('data', (chunk: Buffer) => packed.push(chunk));
  const ended = new Promise((resolve, reject) => gzip.on('end', resolve).on('error', reject));
  ended.catch(() => undefined);
  const write = promisify((bytes: Uint8Array, done: (error?: Error | null) => void) =>
    gzip.write(bytes, done),
  );
  const pass = async (): Promise<void> =>
    packed.length > 0 ? emit(Buffer.concat(packed.splice(0))) : undefined;
  return {
    write: (bytes) => write(bytes).then(pass),
    end: () => (gzip.end(), ended.then(pass)),
    discard: () => void gzip.destroy(),
  };
}

export async function openTextEncoder(writer: TextWriter, isGzip: boolean, emit: Emit): Promise<Encoder> {
  const gzip = isGzip ? gzipTo(emit) : undefined;
  const write = async (text: string): Promise<void> =>
    text === '' ? undefined : (gzip?.write ?? emit)(Buffer.from(text));
  await write(writer.start);
  return {
    write: (batch) => write(writer.rows(batch)),
    async end(): Promise<void> {
      await write(writer.end());
      await gzip?.end();
    },
    discard: () => gzip?.discard(),
  };
}
