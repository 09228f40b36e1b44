// Reads a JSON file as Milvus would for a given collection: members go to the fields of their names, the rest to `$meta`.
import type { CheckedBatch, Data, DataFile, Field, JsonRow, Member, Refuse, Texts } from 'vecferry/connector';
import {
  Binary,
  bytesColumn,
  columnFromJson,
  columnFromText,
  didYouMean,
  isJsonValue,
  JsonFile,
  objectText,
  quoteValue,
  splitMembers,
  textBatches,
  unpack,
  unquote,
  UTF8,
} from 'vecferry/connector';
import {
  type Collection,
  DYNAMIC,
  DYNAMIC_FIELD,
  isWritten,
  type MilvusField,
} from '../schema/collection.js';
import { storedField } from '../types.js';
import { isHalf, sparseFromTexts } from './forms.js';

const BASE64 = /^(?:[A-Za-z\d+/]{4})*(?:[A-Za-z\d+/]{2}==|[A-Za-z\d+/]{3}=)?$/;
/** Notes on the encoding are dropped, since the file must be UTF-8. */
const NO_NOTES = { info: (): void => undefined, warn: (): void => undefined };

/** A value of a JSON field may be given as a string that holds its text. */
function jsonIn(text: string | null): string | null {
  return text === 'null' ? null : text?.startsWith('"') ? unquote(text) : text;
}

/** The row with one member for each field that it gives, or with its fault. */
function asStored(row: JsonRow, collection: Collection, fields: ReadonlyMap<string, MilvusField>): JsonRow {
  const refused = (reason: string, remedy?: string): JsonRow => ({
    ...row,
    fault: row.fault ?? { reason, remedy },
  });
  const own = row.members.filter(([name]) => fields.has(name));
  const unwritten = own.find(([name]) => !isWritten(fields.get(name) as MilvusField));
  if (unwritten) {
    return refused(
      `Milvus fills ${collection.name}.${unwritten[0]} itself`,
      'leave that key out of the rows',
    );
  }
  const extra = row.members.filter(([name]) => !fields.has(name) && name !== DYNAMIC_FIELD);
  const meta = jsonIn(row.members.find(([name]) => name === DYNAMIC_FIELD)?.[1] ?? null) ?? '{}';
  if (meta !== '{}' && !(/^\s*\{/.test(meta) && isJsonValue(meta))) {
    return refused(`${DYNAMIC_FIELD} is not a JSON object`);
  }
  const inner = splitMembers(meta);
  const dynamic = [...inner, ...extra];
  if (!collection.isDynamic && dynamic.length > 0) {
    const [[name]] = dynamic;
    return refused(
      `${collection.name} has no field ${quoteValue(name)} and no dynamic field${didYouMean(name, [...fields.keys()])}`,
    );
  }
  const clash = inner.find(([name]) => row.members.some(([other]) => other === name));
  if (clash) {
    return refused(`the key ${quoteValue(clash[0])} is both in the row and in its ${DYNAMIC_FIELD}`);
  }
  return { ...row, members: [...own, [DYNAMIC_FIELD, objectText(dynamic)] satisfies Member] };
}

/** Spark writes packed vectors in base64. */
function fromBase64(stored: Field, texts: Texts, refuse: Refuse): Data {
  const rows = texts.map((text, row) => {
    const value = jsonIn(text);
    if (value !== null && !(text?.startsWith('"') && BASE64.test(value))) {
      refuse(row, `${quoteValue(value)} is not base64, as the other rows' vectors are`);
    }
    return value === null ? null : Buffer.from(value, 'base64');
  });
  return unpack(stored).apply(bytesColumn(rows, new Binary()), refuse);
}

function buildColumn(field: MilvusField, stored: Field, texts: Texts, refuse: Refuse): Data {
  if (field.kind === 'json') {
    return columnFromText(stored, texts.map(jsonIn), refuse);
  }
  if (field.kind === 'sparse_float_vector') {
    return sparseFromTexts(texts.map(jsonIn), refuse);
  }
  const isPacked = isHalf(field) || field.kind === 'binary_vector';
  return isPacked && texts.some((text) => text?.startsWith('"'))
    ? fromBase64(stored, texts, refuse)
    : columnFromJson(stored, texts, refuse);
}

/** The fields that a row gives, in stored form, with `$meta` where the collection has it. */
export function mjsonFields({ fields, isDynamic }: Collection): Field[] {
  const given = [...fields.filter(isWritten), ...(isDynamic ? [DYNAMIC] : [])];
  return given.map((field) => storedField(field.name, field));
}

/** Batches of `mjsonFields`. The limits of the fields are not checked here. */
export function readMjson(
  file: DataFile,
  collection: Collection,
  onRow?: (row: JsonRow) => void,
): AsyncIterable<CheckedBatch> {
  const all = new Map(collection.fields.map((field) => [field.name, field]));
  const fields = mjsonFields(collection);
  const json = new JsonFile(file, { encoding: UTF8, isLines: false, isMilvus: true }, NO_NOTES);
  function* each(rows: Iterable<JsonRow>): Generator<JsonRow> {
    for (const row of rows) {
      onRow?.(row);
      yield asStored(row, collection, all);
    }
  }
  async function* groups(): AsyncGenerator<Iterable<JsonRow>> {
    for await (const rows of json.rows()) {
      yield each(rows);
    }
  }
  return textBatches(file, groups(), fields, {
    cells: (rows) =>
      fields.map(({ name }) => rows.map((row) => row.members.find(([other]) => other === name)?.[1] ?? null)),
    build: (field, texts, refuse) =>
      buildColumn(all.get(field.name) ?? DYNAMIC, field, texts, (row, reason) =>
        refuse(row, reason, 'mend the value'),
      ),
  });
}
