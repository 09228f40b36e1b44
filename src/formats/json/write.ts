// Arrow values as JSON text, written straight from the buffers so that no integer passes through a number.
import { type Data, type Field, type RecordBatch, Type } from '../../core/arrow.js';
import { columnsOf } from '../../core/columnar/batch.js';
import { isNull, itemStart } from '../../core/columnar/column.js';
import { floatFormatOf, isJson, typeName, typeOf } from '../../core/columnar/field.js';
import { childFields } from '../../core/columnar/gather.js';
import { invalid } from '../../core/errors.js';
import { scalarTextReader } from '../values/scalar-text.js';

export type TextReader = (row: number) => string;

/** Told of a value that JSON cannot express. The text is still valid: NaN is quoted, a map key repeats. */
export type OnInexact = (reason: string) => void;

function itemRows(data: Data, row: number): number[] {
  const start = itemStart(data, row);
  return Array.from({ length: itemStart(data, row + 1) - start }, (_, index) => start + index);
}

function objectReader(fields: readonly Field[], columns: readonly Data[], onInexact?: OnInexact): TextReader {
  const names = fields.map((field) => `${JSON.stringify(field.name)}:`);
  const members = fields.map((field, index) => jsonTextReader(field, columns[index], onInexact));
  return (row) => `{${members.map((read, index) => names[index] + read(row)).join(',')}}`;
}

function mapReader(field: Field, data: Data, onInexact?: OnInexact): TextReader {
  const [keyField, valueField] = childFields(typeOf(childFields(typeOf(field))[0]));
  const [keys, values] = data.children[0].children;
  const readKey = scalarTextReader(keyField, keys) ?? jsonTextReader(keyField, keys, onInexact);
  const readValue = jsonTextReader(valueField, values, onInexact);
  return (row) => {
    const seen = new Set<string>();
    const members = itemRows(data, row).map((entry) => {
      const name = JSON.stringify(readKey(entry));
      if (seen.has(name)) {
        onInexact?.(`the map holds the key ${name} twice, which JSON cannot`);
      }
      seen.add(name);
      return `${name}:${readValue(entry)}`;
    });
    return `{${members.join(',')}}`;
  };
}

function scalarReader(field: Field, data: Data, onInexact?: OnInexact): TextReader {
  const read = scalarTextReader(field, data);
  if (!read) {
    throw invalid(
      `column "${field.name}" has the type ${typeName(field)}, which vecferry cannot read`,
      'leave it out with source.columns',
    );
  }
  if (floatFormatOf(field)) {
    return (row) => {
      const text = read(row);
      if (/\d$/.test(text)) {
        return text;
      }
      onInexact?.(`${text} cannot be written as JSON`);
      return `"${text}"`;
    };
  }
  const bare: Type[] = [Type.Bool, Type.Int, Type.Duration];
  return isJson(field) || bare.includes(data.typeId) ? read : (row) => JSON.stringify(read(row));
}

function valueReader(field: Field, data: Data, onInexact?: OnInexact): TextReader {
  const children = childFields(typeOf(field));
  switch (data.typeId) {
    case Type.Null:
      return () => 'null';
    case Type.List:
    case Type.FixedSizeList: {
      const readItem = jsonTextReader(children[0], data.children[0], onInexact);
      return (row) => `[${itemRows(data, row).map(readItem).join(',')}]`;
    }
    case Type.Struct:
      return objectReader(children, data.children, onInexact);
    case Type.Map:
      return mapReader(field, data, onInexact);
    default:
      return scalarReader(field, data, onInexact);
  }
}

/** Reads any plain column as JSON. Times, decimals and bytes become strings, as in scalar-text.ts. */
export function jsonTextReader(field: Field, data: Data, onInexact?: OnInexact): TextReader {
  const read = valueReader(field, data, onInexact);
  return (row) => (isNull(data, row) ? 'null' : read(row));
}

/** Reads whole rows as JSON objects, each on one line. */
export function rowJsonReader(batch: RecordBatch): TextReader {
  const read = objectReader(batch.schema.fields, columnsOf(batch));
  // A raw line break can only be white space inside a JSON column's own text.
  return (row) => read(row).replace(/[\r\n]/g, ' ');
}
