// `{"rows": [...]}` as Milvus imports it, one row a line.
import type { Data, Encoder } from 'vecferry/connector';
import {
  batchBytes,
  bytesReader,
  floatFormatOf,
  floatReader,
  isNull,
  itemStart,
  listItemOf,
  shortJsonReader,
  TextBuffer,
} from 'vecferry/connector';
import type { MilvusField } from '../schema/collection.js';
import { storedField } from '../types.js';
import type { Mapping } from '../write/mapping.js';
import { wholeRows, writtenFields } from '../write/whole-rows.js';

/** A float32 takes three times its size as text. */
const TEXT_BYTES_A_BYTE = 3.2;

/** The items of a list of floats of up to 32 bits. Undefined for any other column. */
function floatItems(field: MilvusField, data: Data): Float32Array | undefined {
  const item = listItemOf(storedField(field.name, field));
  const format = item && floatFormatOf(item);
  if (!format || format === 'float64') {
    return undefined;
  }
  const [items] = data.children;
  const read = floatReader(format, items);
  return format === 'float32'
    ? (items.values as Float32Array)
    : new Float32Array(items.length).map((_, index) => read(index));
}

/** Writes a value that is not null. */
function valueWriter(field: MilvusField, data: Data, text: TextBuffer): (row: number) => void {
  const floats = floatItems(field, data);
  if (floats) {
    return (row) => {
      text.add('[');
      text.addFloats(floats, itemStart(data, row), itemStart(data, row + 1));
      text.add(']');
    };
  }
  if (field.kind === 'json') {
    const read = bytesReader(data);
    // Milvus takes an object as it is, and any other JSON value only inside a string.
    return (row) => {
      const json = read(row).toString();
      text.add(/^\s*\{/.test(json) ? json.replace(/[\r\n]+/g, ' ').trim() : JSON.stringify(json));
    };
  }
  const read = shortJsonReader(storedField(field.name, field), data);
  return (row) => text.add(read(row));
}

/** Takes converted batches. */
export function mjsonEncoder(mapping: Mapping, emit: (bytes: Uint8Array) => Promise<void>): Encoder {
  const fields = writtenFields(mapping);
  const labels = fields.map(({ name }, place) => `${place === 0 ? '{' : ','}${JSON.stringify(name)}:`);
  const START = '{"rows": [\n';
  let before = START;
  return {
    write(batch): Promise<void> {
      const text = new TextBuffer(Math.ceil(TEXT_BYTES_A_BYTE * batchBytes(batch)));
      const columns = wholeRows(batch, mapping);
      const writers = columns.map((data, place) => valueWriter(fields[place], data, text));
      for (let row = 0; row < batch.numRows; row++, before = '},\n') {
        for (let place = 0; place < columns.length; place++) {
          text.add(place === 0 ? before + labels[0] : labels[place]);
          if (isNull(columns[place], row)) {
            text.add('null');
          } else {
            writers[place](row);
          }
        }
      }
      return emit(text.bytes());
    },
    end: () => emit(Buffer.from(before === START ? '{"rows": []}\n' : '}\n]}\n')),
  };
}
