// Stored forms (../types.ts) to and from the plain Parquet columns that every version of Milvus imports.
import type { Cast, CheckedBatch, Data, FileRows, Refuse, Texts } from 'vecferry/connector';
import {
  asChecked,
  bytesColumn,
  castLists,
  chain,
  childFields,
  columnFromText,
  columnsOf,
  Field,
  isJsonValue,
  itemsOf,
  List,
  makeBatch,
  makeColumn,
  pack,
  plainField,
  refuseIn,
  Schema,
  shortJsonReader,
  splitMembers,
  textReader,
  textsOf,
  Type,
  typeName,
  typeOf,
  unpack,
  Utf8,
  validityOf,
  valueBytes,
  withoutNulls,
} from 'vecferry/connector';
import { timesToText } from '../convert/times.js';
import { type FieldType, isDenseVector } from '../schema/field-type.js';
import { BYTE_ITEM, SPARSE_TYPE, storedField, vectorWidth } from '../types.js';

export function isHalf({ kind }: FieldType): boolean {
  return kind === 'float16_vector' || kind === 'bfloat16_vector';
}

/** Half floats go as their bytes, and JSON, sparse vectors and times as plain text. */
export function importField(name: string, type: FieldType): Field {
  const stored = storedField(name, type);
  if (isDenseVector(type.kind)) {
    return new Field(name, new List(isHalf(type) ? BYTE_ITEM : childFields(typeOf(stored))[0]), true);
  }
  return ['json', 'sparse_float_vector', 'timestamptz'].includes(type.kind)
    ? new Field(name, new Utf8(), true)
    : stored;
}

/** Converts a column from its stored form to that of an import file, without copying any vector. */
export function toImportColumn(type: FieldType, data: Data): Data {
  if (type.kind === 'sparse_float_vector') {
    return bytesColumn(textsOf(data, shortJsonReader(storedField('', type), data)));
  }
  if (!isDenseVector(type.kind)) {
    return type.kind === 'timestamptz' ? timesToText(data) : data;
  }
  const width = vectorWidth(type) * (isHalf(type) ? 2 : 1);
  const items = isHalf(type)
    ? makeColumn(typeOf(BYTE_ITEM), data.length * width, { values: valueBytes(itemsOf(data)) })
    : itemsOf(data);
  return makeColumn(typeOf(importField('', type)), data.length, {
    validity: validityOf(data),
    offsets: new Int32Array(data.length + 1).map((_, row) => row * width),
    children: [items],
  });
}

/** Takes `{"7": 0.5}` and `{"indices": [7], "values": [0.5]}`. */
export function sparseFromTexts(texts: Texts, refuse: Refuse): Data {
  const asLists = (text: string | null): string | null => {
    const pairs = text !== null && /^\s*\{/.test(text) && isJsonValue(text) ? splitMembers(text) : undefined;
    if (!pairs?.every(([index]) => /^\d+$/.test(index))) {
      return text;
    }
    const [indices, values] = [pairs.map(([index]) => BigInt(index)), pairs.map(([, value]) => value)];
    return `{"indices":[${indices.join()}],"values":[${values.join()}]}`;
  };
  return columnFromText(new Field('', SPARSE_TYPE, true), texts.map(asLists), refuse);
}

/** Casts from the forms that only import files use: sparse vectors as text, and half floats as bytes. `from` is plain. */
export function castFromImport(from: Field, type: FieldType): Cast | undefined {
  const { typeId } = typeOf(from);
  if (type.kind === 'sparse_float_vector' && typeId === Type.Utf8) {
    return { apply: (data, refuse) => sparseFromTexts(textsOf(data, textReader(from, data)), refuse) };
  }
  if (!isHalf(type)) {
    return undefined;
  }
  const fromBinary = unpack(storedField('', type));
  if (typeName(from) === 'list<uint8>') {
    return chain(castLists(withoutNulls('null, which a vector cannot hold'), from), pack(from), fromBinary);
  }
  if (typeId === Type.FixedSizeBinary) {
    return chain(pack(from), fromBinary);
  }
  return typeId === Type.Binary ? fromBinary : undefined;
}

/** Wraps `rows`, so that each column for which `decode` gives a type and a cast is read in that type's stored form. */
export function withStoredForms<Part extends number>(
  rows: FileRows<Part>,
  decode: (plain: Field) => readonly [FieldType, Cast] | undefined,
): FileRows<Part> {
  const decoders = new Map(rows.schema.fields.map((field) => [field.name, decode(plainField(field))]));
  const decoded = (field: Field): Field => {
    const type = decoders.get(field.name)?.[0];
    return type ? storedField(field.name, type) : field;
  };
  return {
    ...rows,
    schema: new Schema(rows.schema.fields.map(decoded), rows.schema.metadata),
    async *read(file: number, part: Part, fields: readonly Field[]): AsyncGenerator<CheckedBatch> {
      const own = fields.flatMap(({ name }) => rows.schema.fields.filter((field) => field.name === name));
      for await (const given of rows.read(file, part, own)) {
        const { batch, badRows } = asChecked(given);
        const columns = columnsOf(batch).map((data, place) => {
          const { name } = own[place];
          return decoders.get(name)?.[1].apply(data, refuseIn(badRows, name)) ?? data;
        });
        const schema = new Schema(batch.schema.fields.map(decoded));
        yield { batch: makeBatch(schema, batch.numRows, columns), badRows };
      }
    },
  };
}
