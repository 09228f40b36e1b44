// From a field's stored form back to the type that its column came with: the inverse of choose.ts.
import type { Cast, ColumnOrigin, Field } from 'vecferry/connector';
import {
  bytesColumn,
  castBack,
  chain,
  declaredField,
  originOf,
  plainField,
  splitMembers,
  TEXT,
  textReader,
  textsOf,
  validJson,
} from 'vecferry/connector';
import type { MilvusField } from '../schema/collection.js';
import { storedField } from '../types.js';
import { chooseCast } from './choose.js';
import { constantColumn } from './constant.js';
import { type CastTarget, needsWrapper, WRAPPER } from './text.js';

const REMEDY = 'mend the row in Milvus, or read the stored types with source.stored_types: true';

/** JSON that lacks the wrapper becomes a null, which `castBack` then finds to differ from what is stored. */
const unwrap: Cast = {
  apply(data) {
    const inner = (text: string | null): string | undefined =>
      text?.trimStart().startsWith('{') ? new Map(splitMembers(text)).get(WRAPPER) : undefined;
    return bytesColumn(textsOf(data, textReader(TEXT, data)).map((text) => inner(text) ?? null));
  },
};

/** Undefined when the type cannot be restored. */
export function chooseRestore(declared: Field, field: MilvusField, at: CastTarget): Cast | undefined {
  const wraps = field.origin?.wrapped ?? false;
  const forward = chooseCast(plainField(declared), field, { ...at, wraps });
  const own = wraps && field.kind === 'json' ? chain(validJson(), unwrap) : undefined;
  return castBack(storedField(declared.name, field), declared, forward, REMEDY, own);
}

/**
 * The record of a column's name and type that a new field keeps. `earlier` is the record of the field that the column
 * was read from. `filler` replaces its nulls, and may be no value of the column's type.
 */
export function recordOrigin(
  declared: Field,
  field: MilvusField,
  destination: CastTarget,
  earlier: ColumnOrigin | undefined,
  filler: unknown,
): ColumnOrigin {
  const wrapped = field.kind === 'json' && needsWrapper(plainField(declared), destination);
  if (earlier) {
    return wrapped ? { ...earlier, wrapped } : earlier;
  }
  const column = declared.clone({ nullable: declared.nullable || field.nullable });
  const origin = originOf(column, wrapped);
  const restore = declaredField(origin) && chooseRestore(column, { ...field, origin }, destination);
  let comesBack = restore !== undefined;
  if (restore && filler !== undefined) {
    const fill = constantColumn(filler, { ...field, origin }, destination, `target.nulls.${declared.name}`);
    restore.apply(fill, () => (comesBack = false));
  }
  return comesBack ? origin : { ...origin, type: undefined, extension: undefined };
}
