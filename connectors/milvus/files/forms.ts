// Stored forms (../types.ts) to and from the plain Parquet columns that every version of Milvus imports.
import type { Cast, CheckedBatch, Data, FileRows, Refuse, Texts } from 'vecferry/connector';
import {
  allocateValues,
  asChecked,
  bytesColumn,
  bytesReader,
  childFields,
  columnFromText,
  columnsOf,
  Field,
  isJsonValue,
  isNull,
  itemsOf,
  itemStart,
  List,
  listItemOf,
  makeBatch,
  makeColumn,
  plainField,
  refuseIn,
  Schema,
  shortJsonReader,
  splitMembers,
  textsOf,
  Type,
  typeName,
  typeOf,
  Utf8,
  validityOf,
  valueBytes,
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

/** A dense vector from the bytes of its items. */
export function vectorsFromBytes(type: FieldType, rows: readonly (Buffer | null)[], refuse: Refuse): Data {
  const stored = typeOf(storedField('', type));
  const item = typeOf(childFields(stored)[0]);
  const items = makeColumn(item, rows.length * vectorWidth(type), {
    values: allocateValues(item, rows.length * vectorWidth(type)),
  });
  const bytes = valueBytes(items);
  const width = bytes.length / rows.length;
  for (const [row, given] of rows.entries()) {
    if (given && given.length !== width) {
      refuse(row, `${given.length} bytes, but a vector of this field has ${width}`);
    }
    given?.copy(bytes, row * width, 0, width);
  }
  const validity = validityOf(bytesColumn(rows.map((given) => given && '')));
  return makeColumn(stored, rows.length, { validity, children: [items] });
}

function rowBytes(data: Data): (Buffer | null)[] {
  const all = data.typeId === Type.List ? valueBytes(data.children[0]) : undefined;
  const read = all
    ? (row: number): Buffer => all.subarray(itemStart(data, row), itemStart(data, row + 1))
    : bytesReader(data);
  return Array.from({ length: data.length }, (_, row) => (isNull(data, row) ? null : read(row)));
}

/** Casts from the forms that only import files use: sparse vectors as text, and half floats as bytes. `from` is plain. */
export function castFromImport(from: Field, type: FieldType): Cast | undefined {
  const { typeId } = typeOf(from);
  if (type.kind === 'sparse_float_vector' && typeId === Type.Utf8) {
    const texts = (data: Data): Texts => rowBytes(data).map((bytes) => bytes?.toString() ?? null);
    return { apply: (data, refuse) => sparseFromTexts(texts(data), refuse) };
  }
  const isBytes =
    typeId === Type.List
      ? typeName(listItemOf(from) as Field) === 'uint8'
      : typeId === Type.Binary || typeId === Type.FixedSizeBinary;
  return isHalf(type) && isBytes
    ? { apply: (data, refuse) => vectorsFromBytes(type, rowBytes(data), refuse) }
    : undefined;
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
