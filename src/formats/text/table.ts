// What the readers of CSV and JSON have in common: a schema from inferred and given types, and batches from texts.
import { type Data, type Field, Schema, Type } from '../../core/arrow.js';
import { makeBatch } from '../../core/columnar/batch.js';
import { isJson, typeName, typeOf } from '../../core/columnar/field.js';
import { plainField } from '../../core/columnar/plain.js';
import type { BadRow, CheckedBatch, Refuse } from '../../core/contracts/bad-rows.js';
import type { RunContext } from '../../core/contracts/context.js';
import type { DataFile, ReadRequest } from '../../core/contracts/data-file.js';
import { selectFields } from '../../core/contracts/source.js';
import type { Texts } from '../values/scalar-parse.js';
import { reservedItems } from '../values/type-text.js';
import type { Notes } from './input.js';

const BATCH_CHARACTERS = 4 << 20;
const BATCH_ROWS = 8192;
const BATCH_CELLS = 1 << 19;
/** Limits the items that a batch reserves, since a null vector takes few characters but all the room of its type. */
const BATCH_ITEMS = 1 << 23;

/** A row as its file holds it. */
export interface TextRow {
  readonly line: number;
  readonly text: string;
  /** Set when the row as a whole cannot be read. */
  readonly fault?: { readonly reason: string; readonly remedy?: string } | undefined;
}

function badRowOf(file: DataFile, row: TextRow, column: string, reason: string, remedy?: string): BadRow {
  return { column, reason: `${file.display}:${row.line}: ${reason}`, remedy, text: row.text };
}

/** Counts the rows of a first pass. */
export class RowCounter {
  rowCount = 0;
  knownBadRows: { count: number; first: BadRow } | undefined;

  add(file: DataFile, row: TextRow): void {
    this.rowCount++;
    if (row.fault) {
      this.knownBadRows ??= { count: 0, first: badRowOf(file, row, '', row.fault.reason, row.fault.remedy) };
      this.knownBadRows.count++;
    }
  }
}

/** What holds for one file of a folder mostly holds for all, so each note is given for the first alone. */
export function notesFor(context: RunContext): Notes {
  const said = new Set<string>();
  const once = (say: (text: string) => void) => (file: DataFile, text: string) => {
    if (!said.has(text)) {
      said.add(text);
      say(`${file.display}: ${text}`);
    }
  };
  return { info: once(context.info), warn: once(context.warn) };
}

/** The columns whose types are not to be inferred. */
export function givenTypes(
  types: Readonly<Record<string, Field>> = {},
  request: ReadRequest,
): Map<string, Field> {
  const fields =
    request.written?.fields ?? Object.entries(types).map(([name, field]) => field.clone({ name }));
  return new Map(fields.map((field) => [field.name, field]));
}

/** Refuses `types` that name no column, and tells of the inferred types that a reader of the file would not expect. */
export function reviewTypes(
  types: object = {},
  fields: readonly Field[],
  given: ReadonlyMap<string, Field>,
  files: readonly DataFile[],
  context: RunContext,
): void {
  const where = files.length === 1 ? files[0].display : 'the source';
  selectFields(fields, Object.keys(types), `source.types: ${where}`);
  for (const field of fields.filter(({ name }) => !given.has(name))) {
    if (isJson(field) || typeOf(field).typeId === Type.Decimal) {
      context.info(
        `column "${field.name}" is read as ${typeName(field)}, since no simpler type holds all its values as they are (source.types)`,
      );
    }
  }
}

interface RowReader<Row extends TextRow> {
  /** For each wanted field, its text in each row. */
  cells(rows: readonly Row[]): Texts[];
  build(field: Field, texts: Texts, refuse: Refuse): Data;
}

function buildBatch<Row extends TextRow>(
  file: DataFile,
  rows: readonly Row[],
  schema: Schema,
  reader: RowReader<Row>,
): CheckedBatch {
  const badRows = new Map<number, BadRow>();
  const refuseIn =
    (column: string, usualRemedy?: string): Refuse =>
    (row, reason, remedy = usualRemedy) => {
      if (!badRows.has(row)) {
        badRows.set(row, badRowOf(file, rows[row], column, reason, remedy));
      }
    };
  rows.forEach(({ fault }, row) => fault && refuseIn('')(row, fault.reason, fault.remedy));
  const columns = reader.cells(rows).map((texts, index) => {
    const field = schema.fields[index];
    const refuse = refuseIn(field.name, 'mend the value, or give the column another type in source.types');
    const data = reader.build(field, texts, refuse);
    for (let row = 0; !field.nullable && row < rows.length; row++) {
      if (!data.getValid(row)) {
        refuse(row, 'the value is null, but the type is not null');
      }
    }
    return data;
  });
  return { batch: makeBatch(schema, rows.length, columns), badRows };
}

export async function* textBatches<Row extends TextRow>(
  file: DataFile,
  groups: AsyncIterable<Iterable<Row>>,
  fields: readonly Field[],
  reader: RowReader<Row>,
): AsyncGenerator<CheckedBatch> {
  const schema = new Schema(fields.map(plainField));
  const items = schema.fields.reduce((sum, field) => sum + reservedItems(field), 0);
  const maxRows = Math.min(BATCH_ROWS, BATCH_CELLS / fields.length, BATCH_ITEMS / items);
  let rows: Row[] = [];
  let characters = 0;
  for await (const group of groups) {
    for (const row of group) {
      rows.push(row);
      characters += row.text.length;
      if (rows.length >= maxRows || characters >= BATCH_CHARACTERS) {
        yield buildBatch(file, rows, schema, reader);
        rows = [];
        characters = 0;
      }
    }
  }
  if (rows.length > 0) {
    yield buildBatch(file, rows, schema, reader);
  }
}
