// Chooses the Arrow field that each column of a result is read as, and the cast to it from its wire field.
import type { FieldPacket } from 'mysql2';
import type { Cast, ColumnSpec, Data, Refuse, RowTest } from 'vecferry/connector';
import {
  chain,
  Field,
  floatFormatOf,
  floatReader,
  invalid,
  isJson,
  isNested,
  parseTypeText,
  plainField,
  refuseFaults,
  Type,
  typeName,
  uuidField,
  validJson,
} from 'vecferry/connector';
import { castFor, setCast } from '../casts.js';
import type { Column } from '../catalog.js';
import { type ColumnType, formatColumnType } from '../column-type.js';
import { isTypeComment, recordedField } from '../comment.js';
import { allowsNull, MYSQL_TYPE_KEY, resultType, wireField } from '../types.js';

const MAX_BYTES_KEY = 'vecferry:max_bytes';
/** Types that their Arrow type would not bring back in another MySQL table. */
const WORTH_KEEPING =
  /^((var)?(char|binary)|enum|set|year|bit|mediumint|time|datetime|geom.*|.*(point|string|polygon))$/;

/** A column of a result. */
export interface ResultColumn {
  readonly packet: FieldPacket;
  /** The table's column that it shows, if it is not computed. */
  readonly origin: Column | undefined;
  /** What the table's indexes say of it. */
  readonly spec?: ColumnSpec | undefined;
  /** For MySQL's VECTOR, whose declared size is only a maximum: the length of its first values. */
  readonly dimension?: number | undefined;
}

export interface SourceColumn extends ResultColumn {
  readonly field: Field;
  /** The job chose the type, and with it any rounding. */
  readonly isChosen: boolean;
}

/** Refuses a value that someone has stored in a FLOAT since, and that the recorded half float cannot hold. */
function unrounded(cast: Cast, from: Field, to: Field): Cast {
  const [wide, narrow] = [floatFormatOf(from), floatFormatOf(to)];
  if (!cast.lossy || !wide || !narrow) {
    return cast;
  }
  return {
    apply(data: Data, refuse: Refuse): Data {
      const result = cast.apply(data, refuse);
      const [before, after] = [floatReader(wide, data), floatReader(narrow, result)];
      const test: RowTest = (row) =>
        before(row) === after(row) ? undefined : `${before(row)} is not a ${narrow}`;
      refuseFaults(data, test, refuse, `read the column as ${wide}, with source.types`);
      return result;
    },
  };
}

/** The cast from a column's values on the wire to those of its field. */
export function readingCast(wire: Field, { packet, field, isChosen }: SourceColumn): Cast | undefined {
  const to = plainField(field);
  if (resultType(packet).base === 'set' && typeName(to) === 'list<string>') {
    return setCast(wire, to);
  }
  const cast = castFor(wire, to);
  if (isJson(wire) && !isNested(to) && typeName(to) !== 'string') {
    // MariaDB's JSON is text that was checked loosely, or not at all.
    return chain(validJson(), cast);
  }
  return cast && !isChosen ? unrounded(cast, wire, to) : cast;
}

export function vectorField(name: string, size: number | undefined): Field {
  return parseTypeText(name, size ? `float32[${size}]` : 'list<float32>') as Field;
}

/** What a column is read as when neither its comment nor the job says otherwise. */
export function naturalField(name: string, type: ColumnType): Field {
  if (type.base === 'vector') {
    return vectorField(name, type.size);
  }
  return type.base === 'uuid' ? uuidField(name) : wireField(name, type);
}

function withOrigin(field: Field, type: ColumnType | undefined): Field {
  if (!type || !WORTH_KEEPING.test(type.base)) {
    return field;
  }
  const metadata = new Map([[MYSQL_TYPE_KEY, formatColumnType(type)]]);
  if (type.base.endsWith('char') && type.size) {
    metadata.set(MAX_BYTES_KEY, String(4 * type.size));
  }
  return new Field(field.name, field.type, field.nullable, metadata);
}

/** MariaDB sends its VECTOR as bytes, and the size of one that MySQL computes means nothing. */
function typeToRead({ packet, origin, dimension }: ResultColumn): ColumnType {
  const sent = resultType(packet);
  const declared = origin?.type.base === 'vector' ? origin.type : undefined;
  return declared || sent.base === 'vector' ? { base: 'vector', size: dimension ?? declared?.size } : sent;
}

/** `chosen` is the column's entry in `types`. */
export function sourceColumn(
  column: ResultColumn,
  chosen: Field | undefined,
  zeroDatesAsNull: boolean,
  warn: (text: string) => void,
): SourceColumn {
  const { packet, origin } = column;
  const type = typeToRead(column);
  const wire = wireField(packet.name, type);
  const nullable =
    allowsNull(packet) || (zeroDatesAsNull && [Type.Date, Type.Timestamp].includes(wire.typeId));
  if (chosen) {
    const field = chosen.clone({ nullable: chosen.nullable && nullable });
    const result = { ...column, field, isChosen: true };
    const cast = readingCast(wire, result);
    if (!cast) {
      throw invalid(
        `source.types: column "${packet.name}" is ${typeName(wire)}, which cannot be read as ${typeName(chosen)}`,
        'choose another type, or convert the column in source.query',
      );
    }
    if (cast.lossy) {
      warn(`column "${chosen.name}": ${cast.conversion}`);
    }
    return result;
  }
  const recorded = origin && recordedField(origin.comment, origin.name);
  if (recorded) {
    const name = packet.name === origin.name ? recorded.name : packet.name;
    const field = recorded.clone({ name, nullable: recorded.nullable || nullable });
    if (readingCast(wire, { ...column, field, isChosen: false })) {
      return { ...column, field, isChosen: false };
    }
  }
  const field = withOrigin(naturalField(packet.name, type).clone({ nullable }), origin?.type);
  if (origin && isTypeComment(origin.comment)) {
    warn(
      `column "${field.name}" is read as ${typeName(field)}: the type in its comment is damaged, does not suit it, or needs a later vecferry`,
    );
  }
  return { ...column, field, isChosen: false };
}
