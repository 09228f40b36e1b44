// Gives each of a job's columns its place in a record, and the cast that checks its values.
import { type Data, DataType, type Field } from '../../core/arrow.js';
import { range } from '../../core/collections/range.js';
import { bytesColumn, hasNulls, isNull, itemsOf, itemStart } from '../../core/columnar/column.js';
import { listItemOf, typeName } from '../../core/columnar/field.js';
import { findNonFinite } from '../../core/columnar/floats.js';
import { plainField } from '../../core/columnar/plain.js';
import type { Refuse } from '../../core/contracts/bad-rows.js';
import type { TargetInput } from '../../core/contracts/target.js';
import { invalid } from '../../core/errors.js';
import { splitMembers } from '../../formats/json/split.js';
import { type Cast, castBetween, textReader, textsOf } from '../../formats/values/cast.js';
import { countedUnit } from '../../formats/values/cast-times.js';
import { type BoundColumn, withCheck, withNotes } from '../binding.js';
import { columnSpec } from '../spec/column-spec.js';
import { isTime, textsIn } from './convert.js';
import { fieldOf, type PlacedColumn, SLOT_KEY } from './layout.js';

const DOCUMENT_NAMES = ['document', 'page_content', 'text', 'content', 'chunk', 'body'];

export interface Placing {
  /** For messages, such as `Chroma`. */
  readonly label: string;
  /** The metadata keys that the store keeps for itself. Such a column's key gets a `_` in front. */
  readonly reserved: RegExp;
  /** The job's options of these names. */
  readonly document?: string | undefined;
  readonly embedding?: string | undefined;
  /** A column keeps the place that it has here, unless an option moves it. */
  readonly before?: readonly PlacedColumn[] | undefined;
  /** The choice will be recorded, so it may depend on the first rows. */
  readonly mayGuess: boolean;
}

/** The length that most of these lists have. */
export function widthOf(data: Data): number {
  const widths = range(data.length).map((row) => itemStart(data, row + 1) - itemStart(data, row));
  const sorted = widths.filter(Boolean).sort((a, b) => a - b);
  return DataType.isFixedSizeList(data.type) ? data.type.listSize : (sorted.at(sorted.length >> 1) ?? 0);
}

function chooseEmbedding(fields: Field[], named: string | undefined, label: string): Field {
  const itemType = (field: Field): string => typeName(listItemOf(field) ?? fieldOf('', 'null'));
  const lists = fields.filter((field) => /^(b?float|u?int)\d+$/.test(itemType(field)));
  const fixed = lists.filter((field) => /^(b?float\d+|int8)\[/.test(typeName(field)));
  const likely = fixed.length > 0 ? fixed : lists.filter((field) => itemType(field).includes('float'));
  const found = named ? lists.filter(({ name }) => name === named) : likely;
  if (found.length !== 1) {
    const names = found.map(({ name }) => name).join(', ') || (named ? `none named "${named}"` : 'none');
    throw invalid(
      `${label} needs one dense vector in a row, and the job has ${names}`,
      found.length > 1
        ? `choose it with --set target.embedding=${found[0].name}; the others are kept as metadata, and cannot be searched`
        : 'make one with an embed_text step, or name a list of numbers with target.embedding',
    );
  }
  return found[0];
}

/** By its name or its full-text index; else the longest of the texts that are more than codes and labels. */
function chooseDocument(texts: Field[], { sample }: TargetInput, mayGuess: boolean): Field | undefined {
  const all = ({ name }: Field): string => textsIn(sample, name).join('');
  const prose = texts.filter((field) => mayGuess && /[^!-~]/.test(all(field)));
  return [
    ...DOCUMENT_NAMES.flatMap((name) => texts.filter((field) => field.name === name)),
    ...texts.filter((field) => columnSpec(field)?.full_text),
    ...prose.sort((a, b) => all(b).length - all(a).length),
  ].at(0);
}

/** The parts of a composite key are metadata too, so that they can be filtered on. */
export function placeColumns(input: TargetInput, placing: Placing): PlacedColumn[] {
  const { label, reserved, document: named, before } = placing;
  const id = input.schema.fields.find(({ name }) => input.key?.length === 1 && name === input.key[0]);
  const fields = input.schema.fields.filter((field) => field !== id);
  const texts = fields.filter(
    (field) => typeName(plainField(field)) === 'string' && !input.key?.includes(field.name),
  );
  const pastSlot = ({ name, metadata }: Field): string | undefined =>
    before?.find(({ field }) => field.name === name)?.slot ?? metadata.get(SLOT_KEY);
  const held = (slot: string, among: Field[]): Field | undefined =>
    among.find((field) => pastSlot(field) === slot);
  const unplaced = texts.filter((field) => !pastSlot(field));
  const document = named
    ? texts.find(({ name }) => name === named)
    : (held('#document', texts) ?? chooseDocument(unplaced, input, placing.mayGuess));
  if (!document && (named ?? 'none') !== 'none') {
    throw invalid(
      `target.document names "${named}", which is not a text column beside the key`,
      `choose one of ${[...texts.map(({ name }) => name), 'none'].join(', ')}`,
    );
  }
  const slots = Object.entries({
    '#id': id,
    '#document': document,
    '#embedding': chooseEmbedding(fields, placing.embedding ?? held('#embedding', fields)?.name, label),
    '#uri': held('#uri', texts),
    '#payload': fields.find((field) => field.name === '$meta' || columnSpec(field)?.payload),
  });
  const freeKey = (key: string): string =>
    fields.some(({ name }) => name === key) ? freeKey(`_${key}`) : key;
  return input.schema.fields.map((field) => {
    const key = reserved.test(field.name) ? freeKey(field.name) : field.name;
    return { field, slot: slots.find(([, one]) => one === field)?.[0] ?? key };
  });
}

function checkVectors(data: Data, refuse: Refuse): void {
  const [items, dims] = [itemsOf(data), data.stride];
  for (let row = 0; row < data.length; row++) {
    if (isNull(data, row) || (hasNulls(items) && hasNulls(items.slice(row * dims, dims)))) {
      refuse(row, 'an embedding cannot be null, or hold a null', 'leave such rows out with a filter step');
    }
  }
  findNonFinite('float32', items, (at, value) =>
    refuse(Math.floor(at / dims), `an embedding cannot hold ${value}`),
  );
}

function payloadCast(json: Cast, taken: ReadonlySet<string>): Cast {
  const apply: Cast['apply'] = (given, refuse) => {
    const data = json.apply(given, refuse);
    const texts = textsOf(data, textReader(fieldOf('', 'json'), data)).map((text) => text?.trim() ?? '{}');
    for (const [row, text] of texts.entries()) {
      const keys = text.startsWith('{') ? splitMembers(text).map(([key]) => key) : undefined;
      const clash = keys?.find((key) => taken.has(key));
      if (clash !== undefined) {
        refuse(row, `its key "${clash}" is also a column`, 'rename that column');
      } else if (!keys || new Set(keys).size < keys.length || keys.some((key) => /\p{Cs}/u.test(key))) {
        refuse(row, 'it is not a JSON object whose keys are distinct and valid text');
      }
    }
    return bytesColumn(texts);
  };
  return { apply, conversion: 'each key is a metadata key, and null is {}' };
}

/** `dims` is the collection's dimension. `taken` is as `keysTaken` gives it. */
export function bindPlaced(
  { field, slot }: PlacedColumn,
  dims: number,
  taken: ReadonlySet<string>,
): BoundColumn {
  const plain = plainField(field);
  if (dims === 0) {
    throw invalid(
      'the first rows do not show the dimension of the embedding',
      'run the job once the source has a vector',
    );
  }
  const type = { '#embedding': `float32[${dims}]`, '#payload': 'json' }[slot.startsWith('#') ? slot : ''];
  const stored = type ? fieldOf(field.name, type) : plain.clone({ nullable: true });
  const cast = castBetween(plain, stored);
  if (!cast) {
    const hint = slot === '#embedding' ? 'build it anew with --mode replace' : 'rename or drop that column';
    throw invalid(
      `column "${field.name}" is ${typeName(field)}, but the collection takes ${type} there`,
      hint,
    );
  }
  const checkIds = (data: Data, refuse: Refuse): void =>
    textsOf(data, textReader(plain, data)).forEach((id, row) => id || refuse(row, 'an id cannot be empty'));
  const casts = new Map([
    ['#id', withCheck(cast, checkIds)],
    ['#embedding', withCheck(cast, checkVectors)],
    ['#payload', payloadCast(cast, taken)],
  ]);
  return {
    declared: field,
    stored,
    cast: casts.get(slot) ?? withNotes(cast, isTime(plain) && `stored as ${countedUnit(plain)}`),
    shown: { field: slot, type: type ?? (slot.startsWith('#') ? 'string' : 'metadata') },
  };
}
