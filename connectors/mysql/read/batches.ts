// Brings batches of wire fields into the source's schema.
import type { CheckedBatch, Refuse, Schema } from 'vecferry/connector';
import { columnsOf, failed, hasNulls, isNull, makeBatch, textReader, typeName } from 'vecferry/connector';
import { quoteName } from '../sql.js';
import { readingCast, type SourceColumn } from './columns.js';

/** Character sets in which every stored value has a Unicode form. */
const COMPLETE_CHARSETS = /^(utf|ucs2|latin1$|binary$)/;

/** The server sends `?` for bytes that mean nothing in their column's character set, and gives no warning. */
export function isLegacyCharset(charset: string | undefined): boolean {
  return charset !== undefined && !COMPLETE_CHARSETS.test(charset);
}

/** A condition: the conversion of this SQL value to Unicode adds a `?`. */
export function losesCharacters(value: string): string {
  const others = (text: string): string => `CHAR_LENGTH(REPLACE(${text}, '?', ''))`;
  return `${others(`CONVERT(${value} USING utf8mb4)`)} <> ${others(value)}`;
}

/** Selects the column's bytes in hex where it loses characters, and otherwise null. */
export function lossCheck({ packet }: SourceColumn): string {
  const name = quoteName(packet.name);
  return `IF(${losesCharacters(name)}, HEX(${name}), NULL)`;
}

/** `given` holds the columns, and after them the loss check of each one in `checked`. `schema` is plain. */
export function toSourceBatch(
  given: CheckedBatch,
  schema: Schema,
  columns: readonly SourceColumn[],
  checked: readonly SourceColumn[],
): CheckedBatch {
  const badRows = new Map(given.badRows);
  const [wireFields, wire] = [given.batch.schema.fields, columnsOf(given.batch)];
  checked.forEach(({ field, origin }, place) => {
    const data = wire[columns.length + place];
    for (let row = 0; data.nullCount < data.length && row < data.length; row++) {
      if (!isNull(data, row)) {
        const text = `0x${textReader(wireFields[columns.length + place], data)(row)}`;
        const reason = `holds bytes that have no character in ${origin?.charset}`;
        const remedy = 'read it as bytes with CAST in source.query';
        badRows.set(row, { column: field.name, reason, remedy, text });
      }
    }
  });
  const values = columns.map((column, index) => {
    const { field } = column;
    const from = wireFields[index];
    const data = wire[index];
    const refuse: Refuse = (row, reason, remedy) => {
      const text = isNull(data, row) ? undefined : textReader(from, data)(row);
      badRows.set(row, badRows.get(row) ?? { column: field.name, reason, remedy, text });
    };
    // A result's types can differ from those that the server foretold.
    const result = readingCast(from, column)?.apply(data, refuse);
    if (!result) {
      throw failed(
        `MySQL sent column "${field.name}" as ${typeName(from)}, not ${typeName(field)}`,
        'CAST it in the query',
      );
    }
    for (let row = 0; !field.nullable && hasNulls(result) && row < result.length; row++) {
      if (isNull(result, row)) {
        refuse(row, 'null, but the type is not null');
      }
    }
    return result;
  });
  return { batch: makeBatch(schema, given.batch.numRows, values), badRows };
}
