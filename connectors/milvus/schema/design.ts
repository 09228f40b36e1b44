// Lays out a new collection for a source's columns.
import type { Data, Field, TargetInput } from 'vecferry/connector';
import {
  columnsOf,
  floatFormatOf,
  hasNulls,
  invalid,
  listItemOf,
  namesOf,
  typeName,
} from 'vecferry/connector';
import { declaredWidth } from '../convert/choose.js';
import { recordOrigin } from '../convert/restore.js';
import type { TargetOptions } from '../options.js';
import type { Server } from '../server/features.js';
import {
  type Collection,
  DYNAMIC_FIELD,
  type MilvusField,
  OUR_DESCRIPTION,
  PARTITION_COLUMN,
  partitionKeyOf,
} from './collection.js';
import { fieldNameFor } from './field-name.js';
import { type FieldType, formatType, isDenseVector, isVector, type Kind } from './field-type.js';
import { comparableType, type KeepsText } from './filters.js';
import { commonWidth, plainKind, vectorKind, withSizes } from './infer.js';
import type { SpecCopier } from './spec-copier.js';

const MAX_FIELDS = 64;
const MAX_DIM = 32_768;
const AUTO_ID_NAME = '_id';

interface FieldDraft {
  readonly column: Field;
  readonly sample: Data;
  type: FieldType;
  /** The job named the type. */
  readonly isChosen: boolean;
  /** The type is not to be guessed: the job named it, or the old field has it. */
  readonly isSettled: boolean;
  /** The field that the column was read from. */
  readonly old: MilvusField | undefined;
}

function chooseVectors(drafts: readonly FieldDraft[], server: Server): void {
  const open = drafts.filter((draft) => !draft.isSettled);
  const vectors = (): FieldDraft[] => drafts.filter((draft) => isVector(draft.type.kind));
  const widthOf = (draft: FieldDraft): number => commonWidth(draft.column, draft.sample).width;
  for (const draft of open) {
    draft.type = { kind: vectorKind(draft.column, draft.sample, server, false) ?? draft.type.kind };
  }
  if (vectors().length === 0) {
    // A collection needs a vector, so the longest list of floats becomes one. Rows of another length are bad rows.
    const hasFloats = ({ column }: FieldDraft): number =>
      Number(Boolean(floatFormatOf(listItemOf(column) ?? column)));
    for (const draft of open.toSorted((a, b) => hasFloats(b) - hasFloats(a) || widthOf(b) - widthOf(a))) {
      const kind = vectors().length === 0 ? vectorKind(draft.column, draft.sample, server, true) : undefined;
      draft.type = { kind: kind ?? draft.type.kind };
    }
  }
  if (vectors().length > server.maxVectorFields) {
    // A short plain list beside an embedding is more likely a box or a score list, and an array keeps it whole.
    const longest = Math.max(...vectors().map(widthOf));
    for (const draft of open.filter(
      (other) => declaredWidth(other.column) === undefined && widthOf(other) < longest,
    )) {
      draft.type = { kind: plainKind(draft.column) };
    }
  }
}

/** Throws unless the server can create it. */
export function checkDesign({ fields }: Collection, server: Server): void {
  if (fields.length > MAX_FIELDS) {
    throw invalid(
      `the collection would have ${fields.length} fields, and Milvus allows ${MAX_FIELDS}`,
      'choose some with source.columns, or create the collection yourself with a dynamic field for the rest',
    );
  }
  const vectors = fields.filter((field) => isVector(field.kind));
  if (vectors.length === 0) {
    throw invalid(
      'a Milvus collection needs a vector field, and no column of the source looks like one',
      'name the column under target.types, as in {embedding: float_vector(768)}, or make one with the step embed_text',
    );
  }
  if (vectors.length > server.maxVectorFields) {
    throw invalid(
      `${server.name} allows one vector field in a collection, and the source has ${vectors.map(({ name }) => name).join(', ')}`,
      `leave the others out with source.columns, or keep them unsearchable with target.types: {${vectors[1].name}: array}`,
    );
  }
  for (const field of fields) {
    const { kind, dim = 0, name } = field;
    if (server.lacks.includes(kind)) {
      throw invalid(
        `${server.name} has no ${kind} type, which target.types gives "${name}"`,
        'choose another type',
      );
    }
    const fits =
      kind === 'binary_vector' ? dim % 8 === 0 && dim >= 8 && dim <= 8 * MAX_DIM : dim >= 2 && dim <= MAX_DIM;
    if (isDenseVector(kind) && !fits) {
      throw invalid(
        `"${name}" would be ${formatType(field)}, and Milvus takes 2 to 32,768 dimensions, or eight times that in whole bytes if binary`,
        'set its type and size under target.types',
      );
    }
  }
}

/** Primary and partition keys are int64 or varchar. */
function keyKind({ column, type, isChosen }: FieldDraft, role: string): Kind {
  const kind = !isChosen && /^int\d+$/.test(type.kind) ? 'int64' : type.kind;
  if (kind !== 'int64' && kind !== 'varchar') {
    throw invalid(
      `the ${role} "${column.name}" is ${isChosen ? kind : typeName(column)}, and Milvus needs int64 or varchar`,
      'choose another column, or one of those types under target.types',
    );
  }
  return kind;
}

function isNullable({ column, sample, type }: FieldDraft, options: TargetOptions, server: Server): boolean {
  const allowed = isVector(type.kind) ? server.nullableVectors : server.nullable;
  const chosen = options.types?.[column.name]?.nullable;
  if (chosen && !allowed) {
    throw invalid(
      `${server.name} cannot make "${column.name}" nullable`,
      'give a value for its nulls under target.nulls',
    );
  }
  const isFilled = options.nulls?.[column.name] !== undefined;
  // Arrow calls nearly every column nullable; a vector field becomes so only when a null has been seen.
  return chosen ?? (allowed && !isFilled && (isVector(type.kind) ? hasNulls(sample) : column.nullable));
}

function draftColumns({ sample }: TargetInput, options: TargetOptions, copier?: SpecCopier): FieldDraft[] {
  return sample.schema.fields.flatMap((column, index): FieldDraft[] => {
    const chosen = Object.hasOwn(options.types ?? {}, column.name) ? options.types?.[column.name] : undefined;
    if (!chosen && [DYNAMIC_FIELD, PARTITION_COLUMN].includes(column.name)) {
      return [];
    }
    const old = copier?.fieldOf(column.name);
    const settled = chosen ?? (old && copier?.suits(column, old) ? old : undefined);
    const type = settled ?? { kind: plainKind(column) };
    const flags = { isChosen: chosen !== undefined, isSettled: settled !== undefined };
    return [{ column, sample: columnsOf(sample)[index], type, old, ...flags }];
  });
}

/** The partition key's column: the one that the job names, else the one that the source collection had. */
function choosePartitionKey(
  drafts: readonly FieldDraft[],
  key: string | undefined,
  options: TargetOptions,
  copier: SpecCopier | undefined,
): string | undefined {
  const was = copier && partitionKeyOf(copier.from);
  if (options.partition_key !== undefined || !was) {
    return options.partition_key;
  }
  const column = drafts.find(({ old }) => old === was)?.column.name;
  const why =
    (column === undefined && 'it is not read') ||
    (column === key && 'it is the primary key') ||
    (options.partition !== undefined && 'the job sets target.partition');
  if (why) {
    copier.note(`"${was.name}" is no longer the partition key, since ${why}`);
  }
  return !why && copier.keeps('partition key', `the partition key "${was.name}"`) ? column : undefined;
}

export function designCollection(
  name: string,
  input: TargetInput,
  options: TargetOptions,
  server: Server,
  keepsText: KeepsText,
  copier?: SpecCopier,
): Collection {
  const { key, schema } = input;
  const drafts = draftColumns(input, options, copier);
  chooseVectors(drafts, server);
  const partitionKey = choosePartitionKey(drafts, key?.[0], options, copier);
  const fields = drafts.map((draft): MilvusField => {
    const { column, old } = draft;
    const isPrimary = column.name === key?.[0];
    const isPartitionKey = column.name === partitionKey;
    const kind =
      isPrimary || isPartitionKey ? keyKind(draft, isPrimary ? 'key' : 'partition key') : draft.type.kind;
    const filler = Object.hasOwn(options.nulls ?? {}, column.name) ? options.nulls?.[column.name] : undefined;
    const fieldName = old?.name ?? fieldNameFor(column.name);
    const sized = withSizes({ ...draft.type, kind }, column, draft.sample);
    const isOpen = !draft.isSettled && !keepsText(fieldName);
    const bare: MilvusField = {
      ...(isOpen ? comparableType(sized, column, isPrimary || isPartitionKey, filler) : sized),
      name: fieldName,
      nullable: false,
      isPrimary,
      isPartitionKey,
    };
    const isAsBefore = copier && old && options.types?.[column.name]?.nullable === undefined;
    const nullable =
      !isPrimary &&
      !isPartitionKey &&
      (isAsBefore ? copier.isNullable(old, bare) : isNullable(draft, options, server));
    const field = copier && old ? copier.copyField({ ...bare, nullable }, old) : { ...bare, nullable };
    const declared = schema.fields.find((other) => other.name === column.name) ?? column;
    const earlier = old?.kind === field.kind ? old.origin : undefined;
    const destination = { label: `${name}.${field.name}`, server };
    return { ...field, origin: recordOrigin(declared, field, destination, earlier, filler) };
  });
  if (!key) {
    let autoName = AUTO_ID_NAME;
    while (fields.some((field) => field.name === autoName)) {
      autoName = `_${autoName}`;
    }
    fields.unshift({ name: autoName, kind: 'int64', nullable: false, isPrimary: true, autoId: true });
  }
  const hasOwnField = (column: string): boolean => drafts.some((draft) => draft.column.name === column);
  const collection: Collection = {
    name,
    description: OUR_DESCRIPTION,
    fields,
    isDynamic:
      options.dynamic === true || (namesOf(schema).includes(DYNAMIC_FIELD) && !hasOwnField(DYNAMIC_FIELD)),
    isOurs: true,
    functions: [],
    properties: {},
  };
  return copier?.copySettings(collection) ?? collection;
}
