// Lays out a new collection for a source's columns.
import type { Data, Field } from '../../src/core/arrow.js';
import { columnsOf } from '../../src/core/batch.js';
import { hasNulls } from '../../src/core/column.js';
import { invalid } from '../../src/core/errors.js';
import { typeName } from '../../src/core/field.js';
import type { TargetInput } from '../../src/core/target.js';
import { type Collection, type MilvusField, OUR_DESCRIPTION } from './collection.js';
import { declaredWidth } from './convert/choose.js';
import { fieldNameFor } from './field-name.js';
import { type FieldType, formatType, isDenseVector, isVector, type Kind } from './field-type.js';
import { commonWidth, plainKind, vectorKind, withSizes } from './infer.js';
import type { TargetOptions } from './options.js';
import type { Server } from './server.js';

const MAX_FIELDS = 64;
const MAX_DIM = 32_768;
const AUTO_ID_NAME = '_id';

interface Draft {
  readonly column: Field;
  readonly sample: Data;
  type: FieldType;
  /** The job named the type. */
  readonly isChosen: boolean;
}

function chooseVectors(drafts: readonly Draft[], server: Server): void {
  const open = drafts.filter((draft) => !draft.isChosen);
  const vectors = (): Draft[] => drafts.filter((draft) => isVector(draft.type.kind));
  const widthOf = (draft: Draft): number => commonWidth(draft.column, draft.sample).width;
  for (const draft of open) {
    draft.type = { kind: vectorKind(draft.column, draft.sample, server, false) ?? draft.type.kind };
  }
  if (vectors().length === 0) {
    // A collection needs a vector, so the longest list of floats is it, and rows of another length are bad rows.
    for (const draft of open.toSorted((a, b) => widthOf(b) - widthOf(a))) {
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

function checkVectors(fields: readonly MilvusField[], server: Server): void {
  const vectors = fields.filter((field) => isVector(field.kind));
  if (vectors.length === 0) {
    throw invalid(
      'a Milvus collection needs a vector field, and no column of the source looks like one',
      'name the column under target.types, as in {embedding: float_vector(768)}',
    );
  }
  if (vectors.length > server.maxVectorFields) {
    throw invalid(
      `${server.name} allows one vector field in a collection, and the source has ${vectors.map(({ name }) => name).join(', ')}`,
      `leave the others out with source.columns, or keep them unsearchable with target.types: {${vectors[1].name}: array}`,
    );
  }
  for (const field of vectors) {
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
function keyKind({ column, type, isChosen }: Draft, role: string): Kind {
  const kind = !isChosen && /^int\d+$/.test(type.kind) ? 'int64' : type.kind;
  if (kind !== 'int64' && kind !== 'varchar') {
    throw invalid(
      `the ${role} "${column.name}" is ${isChosen ? kind : typeName(column)}, and Milvus needs int64 or varchar`,
      'choose another column, or one of those types under target.types',
    );
  }
  return kind;
}

function isNullable({ column, sample, type }: Draft, options: TargetOptions, server: Server): boolean {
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

export function designCollection(
  name: string,
  { sample, key }: TargetInput,
  options: TargetOptions,
  server: Server,
): Collection {
  const drafts = sample.schema.fields.map((column, index): Draft => {
    const chosen = Object.hasOwn(options.types ?? {}, column.name) ? options.types?.[column.name] : undefined;
    return {
      column,
      sample: columnsOf(sample)[index],
      type: chosen ?? { kind: plainKind(column) },
      isChosen: chosen !== undefined,
    };
  });
  chooseVectors(drafts, server);
  const fields = drafts.map((draft): MilvusField => {
    const isPrimary = draft.column.name === key?.[0];
    const isPartitionKey = draft.column.name === options.partition_key;
    const kind =
      isPrimary || isPartitionKey ? keyKind(draft, isPrimary ? 'key' : 'partition key') : draft.type.kind;
    return {
      ...withSizes({ ...draft.type, kind }, draft.column, draft.sample),
      name: fieldNameFor(draft.column.name),
      nullable: !isPrimary && !isPartitionKey && isNullable(draft, options, server),
      isPrimary,
      isPartitionKey,
    };
  });
  if (!key) {
    let autoName = AUTO_ID_NAME;
    while (fields.some((field) => field.name === autoName)) {
      autoName = `_${autoName}`;
    }
    fields.unshift({ name: autoName, kind: 'int64', nullable: false, isPrimary: true, autoId: true });
  }
  if (fields.length > MAX_FIELDS) {
    throw invalid(
      `the collection would have ${fields.length} fields, and Milvus allows ${MAX_FIELDS}`,
      'choose some with source.columns, or create the collection yourself with a dynamic field for the rest',
    );
  }
  checkVectors(fields, server);
  return {
    name,
    description: OUR_DESCRIPTION,
    fields,
    isDynamic: false,
    isOurs: true,
    functions: [],
    shards: undefined,
    consistency: undefined,
    partitionCount: undefined,
    properties: {},
  };
}
