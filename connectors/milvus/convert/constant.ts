// A value from a job file or a field's default, as a column of one row in stored form.
import type { Data, Field } from 'vecferry/connector';
import { columnFromText, invalid, isNested, parseTypeText, stringifyExact, TEXT } from 'vecferry/connector';
import { formatType, type Kind } from '../schema/field-type.js';
import { storedField } from '../types.js';
import { chooseCast, recordedColumn, type RecordedType } from './choose.js';
import type { CastTarget } from './text.js';

/** The types whose values a job does not spell in their stored form. */
const LITERALS: Partial<Record<Kind, Field>> = {
  timestamptz: TEXT,
  sparse_float_vector: parseTypeText('', 'map<int64, float64>'),
};

function literalColumn(value: unknown, field: Field, kind: Kind): Data | undefined {
  const parts =
    typeof value === 'object' && value !== null && isNested(field) ? Object.values(value) : [value];
  let isValid = kind === 'json' || parts.every((part) => typeof part !== 'object');
  const given = kind === 'sparse_float_vector' ? { ...(value as object) } : value;
  const text = typeof value === 'object' ? stringifyExact(given) : `${value as string}`;
  const data = columnFromText(field, [text], () => (isValid = false));
  return isValid ? data : undefined;
}

/** `origin` says where the value was given, for the error when it does not suit the field. */
export function constantColumn(
  value: unknown,
  type: RecordedType,
  destination: CastTarget,
  origin: string,
): Data {
  const refuse = (_row: number, reason: string): never => {
    throw invalid(`${origin} cannot be stored in ${destination.label}: ${reason}`);
  };
  // A time that the field counts may be given as a count or as a time.
  for (const field of [LITERALS[type.kind] ?? storedField('', type), recordedColumn(type)]) {
    const literal = field && literalColumn(value, field, type.kind);
    const cast = literal && chooseCast(field, type, destination);
    if (cast) {
      return cast.apply(literal, refuse);
    }
  }
  return refuse(0, `it is not a value of type ${formatType(type)}`);
}
