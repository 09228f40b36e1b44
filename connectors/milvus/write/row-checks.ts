// What Milvus refuses in a converted row besides a value of the wrong type: a null, and too large a dynamic field.
import type { Binding, Cast, Data } from 'vecferry/connector';
import { formatCount, gatherRows, hasNulls, isNull, offsetsOf, withCheck } from 'vecferry/connector';
import type { CastTarget } from '../convert/text.js';
import { DYNAMIC_FIELD, type MilvusField } from '../schema/collection.js';
import { isVector, MAX_JSON_BYTES } from '../schema/field-type.js';
import type { Server } from '../server/features.js';
import type { MappedColumn } from '../write/mapping.js';

/** Whether Milvus takes a null for this field, to keep it or to put the default in its place. */
export function takesNull(field: MilvusField, server: Server): boolean {
  return field.nullable || (field.defaultValue !== undefined && server.nullable);
}

/** `meansDefault`: a null stands for the field's default, as in Milvus's import files. Elsewhere that would alter the row. */
function nullProblem(
  field: MilvusField,
  { label, server }: CastTarget,
  meansDefault: boolean,
): string | undefined {
  if (!server.nullable) {
    return `${server.name} has no nullable fields`;
  }
  if (isVector(field.kind) && !server.nullableVectors) {
    return `${server.name} cannot keep a null vector`;
  }
  if (field.defaultValue !== undefined && !meansDefault) {
    return `Milvus would store ${JSON.stringify(field.defaultValue)}, the default of ${label}`;
  }
  return takesNull(field, server) ? undefined : `${label} is not nullable`;
}

export function refusingNulls(
  cast: Cast,
  field: MilvusField,
  destination: CastTarget,
  meansDefault: boolean,
): Cast {
  const problem = nullProblem(field, destination, meansDefault);
  return withCheck(cast, (data, refuse) => {
    for (let row = 0; problem && hasNulls(data) && row < data.length; row++) {
      if (isNull(data, row)) {
        refuse(row, `null, but ${problem}`, 'give a value for nulls under target.nulls');
      }
    }
  });
}

/** `fill` is one row, which replaces each null. */
export function fillingNulls(cast: Cast, fill: Data): Cast {
  const apply: Cast['apply'] = (given, refuse) => {
    const data = cast.apply(given, refuse);
    return hasNulls(data)
      ? gatherRows(fill.type, data.length, (row) => (isNull(data, row) ? [fill, 0] : [data, row]))
      : data;
  };
  return { ...cast, lossy: true, apply };
}

/** The keys of the dynamic field share one size limit. A row that exceeds it is reported under its largest key. */
export function dynamicSizeCheck(mapped: readonly MappedColumn[]): Binding['checkRows'] {
  const keys = mapped.flatMap(({ name, role }, place) => (role.startsWith('dynamic') ? { name, place } : []));
  const label = (name: string): number =>
    name === DYNAMIC_FIELD ? -1 : Buffer.byteLength(JSON.stringify(name)) + 2;
  const frame = keys.reduce((sum, { name }) => sum + label(name), 1);
  return (converted, refuser) => {
    const columns = keys.map(({ place }) => converted[place]);
    for (let row = 0; row < (columns.at(0)?.length ?? 0); row++) {
      const sizes = columns.map((data) =>
        isNull(data, row) ? 'null'.length : offsetsOf(data)[row + 1] - offsetsOf(data)[row],
      );
      const bytes = sizes.reduce((sum, size) => sum + size, frame);
      if (bytes > MAX_JSON_BYTES) {
        const largest = keys[sizes.indexOf(Math.max(...sizes))].name;
        const excess = `${formatCount(bytes)} bytes, but it holds ${formatCount(MAX_JSON_BYTES)}`;
        refuser(largest)(row, `the dynamic field would take ${excess}`);
      }
    }
  };
}
