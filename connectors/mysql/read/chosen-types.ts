// Gives a relation's columns their fields: applies the source's `types` option, and finds the lengths of vectors.
import type { Data, Field } from 'vecferry/connector';
import {
  bytesReader,
  columnsOf,
  didYouMean,
  invalid,
  isValidJson,
  parseTypeText,
  splitItems,
  Type,
  withColumnSpec,
} from 'vecferry/connector';
import { commentSpec, sourceName } from '../comment.js';
import { quoteName, whereAll } from '../sql.js';
import { resultType } from '../types.js';
import { type SourceColumn, sourceColumn, vectorField } from './columns.js';
import type { ReadContext } from './rows.js';
import { Scanner } from './scan.js';

const PROBED_ROWS = 32;
const VECTOR_NAME = /(^|_)(embed(dings?)?|emb|vec|vectors?)($|_|\d)|embedding/i;

type Subject = Omit<ReadContext, 'scanner' | 'columns'>;

function dimensionsIn(name: string, data: Data): number[] {
  const read = bytesReader(data);
  return Array.from({ length: data.length }, (_, row) => {
    const text = read(row).toString().trim();
    const items = text.startsWith('[') && isValidJson(text) ? splitItems(text).length : 0;
    if (data.typeId === Type.Binary && items > 1) {
      throw invalid(
        `source.types: column "${name}" holds JSON text, but bytes are read as packed floats`,
        `select CONVERT(${quoteName(name)} USING utf8mb4) in source.query`,
      );
    }
    return data.typeId === Type.Binary ? read(row).length / 4 : items;
  });
}

/** The most common length among a column's first vectors. Undefined when it holds only nulls. */
async function findDimension({ session, relation }: Subject, name: string): Promise<number | undefined> {
  const filter = whereAll(relation.where, `${quoteName(name)} IS NOT NULL`);
  const sql = `SELECT ${quoteName(name)} FROM ${relation.from}${filter} LIMIT ${PROBED_ROWS}`;
  const found: number[] = [];
  for await (const { batch } of new Scanner(session, 0).read({ sql, names: [name] })) {
    const [data] = columnsOf(batch);
    found.push(...([Type.Binary, Type.Utf8].includes(data.typeId) ? dimensionsIn(name, data) : [0]));
  }
  const sizes = found.filter((size) => size > 0 && Number.isInteger(size));
  if (found.length > 0 && sizes.length === 0) {
    throw invalid(
      `source.types: the first rows of column "${name}" hold neither JSON arrays nor packed float32`,
      'name the column that holds the vectors, or give their type in full, as in float16[768]',
    );
  }
  const count = (size: number): number => sizes.filter((other) => other === size).length;
  return sizes.toSorted((a, b) => count(b) - count(a)).at(0);
}

async function chosenFields(subject: Subject, columns: readonly string[]): Promise<Map<string, Field>> {
  const fields = new Map<string, Field>();
  for (const [name, text] of Object.entries(subject.options.types ?? {})) {
    if (!columns.includes(name)) {
      throw invalid(
        `source.types names "${name}", which is not a column${didYouMean(name, columns)}`,
        `the columns are ${columns.join(', ')}`,
      );
    }
    const vector = /^vector(?: *\(([1-9]\d{0,6})\))?$/i.exec(text.trim());
    const field = vector
      ? vectorField(name, Number(vector[1]) || (await findDimension(subject, name)))
      : parseTypeText(name, text);
    if (!field) {
      throw invalid(
        `source.types: "${text}" for column "${name}" is not a type`,
        'write vector, float32[768], list<float32>, bool, json, uuid, string or timestamp[us, UTC], for example',
      );
    }
    fields.set(name, field);
  }
  return fields;
}

/** Text and bytes are never taken for vectors unasked, but a column's name can suggest asking. */
function suggestVector({ packet, origin, field, isChosen }: SourceColumn, { context }: Subject): void {
  const { name, typeId } = field;
  const isLarge = (packet.columnLength ?? 0) > 1024 || origin?.type.base.includes('binary');
  const isOpen = !isChosen && !origin?.comment.startsWith('vecferry:');
  if (isLarge && isOpen && [Type.Binary, Type.Utf8].includes(typeId) && VECTOR_NAME.test(name)) {
    context.info(
      `column "${name}" is read as ${typeId === Type.Binary ? 'bytes' : 'text'}; if it holds vectors, add --set source.types.${name}=vector`,
    );
  }
}

export async function describeColumns(subject: Subject): Promise<SourceColumn[]> {
  const { relation, options, context } = subject;
  const names = relation.columns.map(({ packet, origin }) =>
    origin?.name === packet.name ? sourceName(origin) : packet.name,
  );
  const chosen = await chosenFields(subject, names);
  const columns: SourceColumn[] = [];
  for (const [index, column] of relation.columns.entries()) {
    const choice = chosen.get(names[index]);
    const isVector = !choice && resultType(column.packet).base === 'vector';
    const dimension = isVector ? await findDimension(subject, column.packet.name) : undefined;
    const read = sourceColumn({ ...column, dimension }, choice, options.zero_dates_as_null, context.warn);
    const spec = { ...column.spec, ...(column.origin && commentSpec(column.origin)) };
    columns.push({ ...read, field: withColumnSpec(read.field, spec) });
  }
  columns.forEach((column) => suggestVector(column, subject));
  return columns;
}
