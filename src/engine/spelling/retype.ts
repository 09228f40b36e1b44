// Reads some columns of a CSV or JSON source as they are written, and finds values that their inferred types change.
import { hash } from 'node:crypto';
import { DataType, Field, List, Struct, Type, Utf8 } from '../../core/arrow.js';
import { columnNamed } from '../../core/columnar/batch.js';
import { listItemOf, typeName, typeOf } from '../../core/columnar/field.js';
import { childFields } from '../../core/columnar/gather.js';
import type { Source } from '../../core/contracts/source.js';
import { castBetween, textReader, textsOf } from '../../formats/values/cast.js';
import type { Texts } from '../../formats/values/scalar-parse.js';
import { readSource } from '../read.js';

/** One value, as its file has it and as its inferred type would give it. */
export interface Respelling {
  readonly written: string | null;
  readonly given: string | null;
}

export function textField(name: string): Field {
  return new Field(name, new Utf8(), true);
}

/** The field, changed to text wherever `stored` is text: as a whole, or in its items and members. */
export function withTextOf(field: Field, stored: Field | undefined): Field {
  if (!stored || typeOf(field).typeId === Type.Null) {
    return field;
  }
  if (typeName(stored) === 'string') {
    return textField(field.name);
  }
  const item = listItemOf(field);
  if (item) {
    return field.clone({ type: new List(withTextOf(item, listItemOf(stored))) });
  }
  if (DataType.isStruct(field.type) && DataType.isStruct(stored.type)) {
    const theirs = new Map(childFields(stored.type).map((member) => [member.name, member]));
    const members = childFields(field.type).map((member) => withTextOf(member, theirs.get(member.name)));
    return field.clone({ type: new Struct(members) });
  }
  return field;
}

async function withFields(source: Source, fields: readonly Field[]): Promise<Source> {
  const retyped = await source.inference?.readAs(fields);
  return { ...source, ...(retyped && { schema: retyped.schema, read: retyped.read }) };
}

/** The same source, with `texts` in place of the columns of the same names. */
export async function retype(source: Source, texts: readonly Field[]): Promise<Source> {
  const fields = source.schema.fields.map((field) => texts.find(({ name }) => name === field.name) ?? field);
  const { snapshotId } = source;
  return {
    ...(await withFields(source, fields)),
    snapshotId: snapshotId && hash('sha256', String([snapshotId, ...fields.map(typeName)])).slice(0, 32),
    isRetyped: true,
  };
}

/** Batch by batch, the values of a column that is read as `field` and then cast to `text`. */
async function* textsAs(
  source: Source,
  field: Field,
  text: Field,
  signal: AbortSignal,
): AsyncGenerator<Texts, void> {
  const cast = castBetween(field, text);
  for await (const { batch } of readSource(await withFields(source, [field]), signal, { parallel: 1 })) {
    const column = columnNamed(batch, field.name);
    const data = cast?.apply(column, () => undefined) ?? column;
    yield textsOf(data, textReader(text, data));
  }
}

/** The first value whose spelling changes when it is read as `inferred`. `text` is a type that keeps the spelling. */
export async function firstRespelling(
  source: Source,
  inferred: Field,
  text: Field,
  signal: AbortSignal,
): Promise<Respelling | undefined> {
  const batches = textsAs(source, text, text, signal);
  let written: Texts = [];
  try {
    for await (const given of textsAs(source, inferred, text, signal)) {
      // The two readings need not cut their batches alike.
      while (written.length < given.length) {
        written = written.concat((await batches.next()).value ?? given);
      }
      const row = given.findIndex((value, index) => value !== written[index]);
      if (row >= 0) {
        return { written: written[row], given: given[row] };
      }
      written = written.slice(given.length);
    }
    return undefined;
  } finally {
    await batches.return();
  }
}
