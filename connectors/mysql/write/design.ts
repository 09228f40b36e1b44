// Designs a new table for a source's schema. docs/mysql.md lists the types.
import type { Data, Field, TargetInput } from 'vecferry/connector';
import {
  columnsOf,
  DataType,
  floatFormatOf,
  invalid,
  isJson,
  isNested,
  isNull,
  isUuid,
  packedItemOf,
  packedWidth,
  plainField,
  Type,
  typeName,
  typeOf,
  typeText,
  withColumnSpec,
} from 'vecferry/connector';
import type { Column } from '../catalog.js';
import {
  type ColumnType,
  columnType,
  formatColumnType,
  INTEGER_BITS,
  LOB_BYTES,
  parseColumnType,
} from '../column-type.js';
import { MARK, recordedSpec, typeComment } from '../comment.js';
import type { TargetOptions } from '../options.js';
import { naturalField } from '../read/columns.js';
import type { Server } from '../session.js';
import { foldName, MAX_NAME_LENGTH, quoteName, quoteNames, quoteText } from '../sql.js';
import { MYSQL_TYPE_KEY } from '../types.js';
import { bind, type Binding, heldField, type TableRules } from './binding.js';
import { comparesExactly, keyBindings, type TablePlan } from './existing.js';
import { designIndexes, type NewIndex, planSearches } from './indexes.js';

const MAX_KEY_BYTES = 3072;
const MAX_KEY_COLUMNS = 16;
/** A row's VARCHARs share 65,535 bytes. Those that come from another table get this much of it. */
const KEPT_STRING_BYTES = 48_000;
/** Under a binary collation, MATCH would tell `Apple` from `apple`. Every server has this one. */
const WORD_COLLATION = 'utf8mb4_unicode_520_ci';
const UNINDEXABLE = /text$|blob$|^(json|vector)$/;

/** Compares bytes, and does not ignore spaces at the end. MySQL has none before 8.0.17. */
function exactCollation({ isMariaDb, version }: Server): string | undefined {
  return isMariaDb ? 'utf8mb4_nopad_bin' : version >= 80_017 ? 'utf8mb4_0900_bin' : undefined;
}

/** 0 where there is no VECTOR. MariaDB's counts towards a row's 65,535 bytes, so it gets a quarter of them. */
function longestVector({ isMariaDb, version }: Server): number {
  if (isMariaDb) {
    return version >= 110_700 ? 4096 : 0;
  }
  return version >= 90_000 ? 16_383 : 0;
}

function blobFor(bytes: number): string {
  return `${['', 'medium', 'long'].find((size) => LOB_BYTES[size] >= bytes)}blob`;
}

function temporalTypes(type: DataType): string[] | undefined {
  if (DataType.isTimestamp(type) || DataType.isTime(type)) {
    const base = DataType.isTime(type) ? 'time' : 'datetime';
    return [...(3 * type.unit > 6 ? [] : [`${base}(${3 * type.unit})`]), 'varchar(40)'];
  }
  return DataType.isDate(type) ? ['date', 'varchar(40)'] : DataType.isDuration(type) ? ['bigint'] : undefined;
}

/** The types that can hold a plain field, the most natural first. The last holds every value. */
function typesFor(field: Field, server: Server): string[] {
  const type = typeOf(field);
  const format = floatFormatOf(field);
  const width = packedWidth(field);
  // MySQL's own JSON changes numbers, spaces and the order of members. MariaDB's is text.
  const json = server.isMariaDb ? ['json', 'longtext'] : ['longtext'];
  if (format) {
    return [format === 'float64' ? 'double' : 'float', 'varchar(32)'];
  }
  if (DataType.isInt(type)) {
    const base = Object.keys(INTEGER_BITS).find((name) => INTEGER_BITS[name] === type.bitWidth);
    return [`${base}${type.isSigned ? '' : ' unsigned'}`];
  }
  if (DataType.isDecimal(type)) {
    const digits = Math.max(type.precision - Math.min(type.scale, 0), type.scale);
    const scale = Math.max(type.scale, 0);
    return [digits <= 65 && scale <= 30 ? `decimal(${digits},${scale})` : `varchar(${digits + 3})`];
  }
  if (DataType.isFixedSizeList(type) && width !== undefined) {
    const isVector =
      typeName(packedItemOf(field) ?? field) === 'float32' && type.listSize <= longestVector(server);
    return [...(isVector ? [`vector(${type.listSize})`] : []), blobFor(width), ...json];
  }
  if (width !== undefined) {
    return [isUuid(field) ? 'char(36)' : width <= 255 ? `binary(${width})` : blobFor(width)];
  }
  if (isJson(field) || isNested(field)) {
    return json;
  }
  const other = DataType.isBool(type) ? 'tinyint(1)' : DataType.isBinary(type) ? 'longblob' : 'longtext';
  return temporalTypes(type) ?? [other];
}

/** The type that the field had in another MySQL table. */
function formerType(field: Field): ColumnType | undefined {
  const type = parseColumnType(field.metadata.get(MYSQL_TYPE_KEY) ?? '');
  const hasLostMember = type?.members?.some((member) => member.includes('?'));
  if (!type || hasLostMember || typeName(naturalField('', type)) !== typeName(field)) {
    return undefined;
  }
  return type.base === 'char' ? { ...type, base: 'varchar' } : type.base === 'year' ? { base: 'year' } : type;
}

function inlineBytes({ base, size = 0 }: ColumnType): number {
  return base.endsWith('char') ? 4 * size : base.endsWith('binary') ? size : 32;
}

/** An index needs a bounded type. Without an exact collation, text is told apart as bytes. */
function asKeyType(type: ColumnType, share: number, server: Server): ColumnType {
  const isText = /char$|text$|^json$/.test(type.base);
  const isOpen = UNINDEXABLE.test(type.base) || inlineBytes(type) > share;
  const bytes = isOpen ? share : inlineBytes(type);
  if (isText && exactCollation(server)) {
    return isOpen ? { base: 'varchar', size: share >> 2 } : type;
  }
  return isOpen || isText ? { base: 'varbinary', size: bytes } : type;
}

/** Names that MySQL allows and tells apart. A column's comment remembers the name that it had. */
export function columnNames(names: readonly string[]): string[] {
  const taken = new Set<string>();
  const exact = new Set(names.map(foldName));
  return names.map((name) => {
    const legal =
      name
        .replace(/[\0\u{10000}-\u{10ffff}]|\p{Cs}/gu, '_')
        .slice(0, MAX_NAME_LENGTH)
        .trimEnd() || '_';
    let chosen = legal;
    const isTaken = (): boolean =>
      taken.has(foldName(chosen)) || (chosen !== name && exact.has(foldName(chosen)));
    for (let count = 2; isTaken(); count++) {
      chosen = `${legal.slice(0, MAX_NAME_LENGTH - 5)}_${count}`;
    }
    taken.add(foldName(chosen));
    return chosen;
  });
}

function columnOf(field: Field, name: string, type: ColumnType, isKey: boolean, server: Server): Column {
  const isNullable = (field.nullable || field.typeId === Type.Null) && !isKey;
  const natural = naturalField(name, type).clone({ nullable: isNullable });
  const isPlain =
    name === field.name &&
    typeText(natural) === typeText(field) &&
    type.base !== 'json' &&
    !recordedSpec(field);
  const collation = /char$|text$/.test(type.base) ? (exactCollation(server) ?? 'utf8mb4_bin') : undefined;
  return { name, type, isNullable, collation, comment: isPlain ? '' : (typeComment(field, name) ?? '') };
}

/**
 * Binds a column whose type the job chose. If that rounds values or parses text, the comment does not record the old
 * type.
 */
function chosenBinding(field: Field, column: Column, rules: TableRules): Binding {
  const { base } = column.type;
  const unrecorded = bind(field, { ...column, comment: '' }, rules);
  if (!unrecorded) {
    throw invalid(
      `column "${field.name}" is ${typeName(field)}, which cannot be stored as ${base}`,
      'choose another type in target.types',
    );
  }
  const isParsed = typeName(plainField(field)) === 'string' && !/char$|text$|binary$|blob$/.test(base);
  const isRounded = unrecorded.cast.conversion?.includes('rounded to') ?? false;
  if (isParsed || isRounded) {
    const spec = recordedSpec(field);
    const stored = withColumnSpec(heldField(field, column).clone({ nullable: field.nullable }), spec);
    const comment = field.name === column.name && !spec ? '' : (typeComment(stored, column.name) ?? '');
    return { ...unrecorded, column: { ...column, comment } };
  }
  return bind(field, column, rules) ?? unrecorded;
}

/** A null is no reason to take another type. */
function holds({ cast }: Binding, sample: Data): boolean {
  let isWhole = true;
  cast.apply(sample, (row) => (isWhole &&= isNull(sample, row)));
  return isWhole;
}

function definitionOf(
  columns: readonly Column[],
  key: readonly string[],
  indexes: readonly NewIndex[],
  server: Server,
): string {
  // The key must stay exact, and the columns of one index must have one collation.
  const worded = indexes
    .filter((index) => index.isFullText && !index.columns.some(({ name }) => key.includes(name)))
    .flatMap((index) => index.columns);
  const lines = columns.map((column) => {
    const { name, type, isNullable, comment } = column;
    const collate = worded.includes(column) ? ` COLLATE ${WORD_COLLATION}` : '';
    // An explicit default keeps older servers from updating a TIMESTAMP by themselves.
    const fallback = type.base === 'timestamp' && !isNullable ? " DEFAULT '1970-01-01 00:00:01'" : '';
    const nulls = isNullable ? 'NULL' : `NOT NULL${fallback}`;
    return `${quoteName(name)} ${formatColumnType(type)}${collate} ${nulls}${comment && ` COMMENT ${quoteText(comment)}`}`;
  });
  const primary = key.length > 0 ? [`PRIMARY KEY (${quoteNames(key)})`] : [];
  const collation = exactCollation(server) ?? 'utf8mb4_bin';
  const parts = [...lines, ...primary, ...indexes.map(({ clause }) => clause)].join(', ');
  return `(${parts}) ENGINE=InnoDB ROW_FORMAT=DYNAMIC CHARSET=utf8mb4 COLLATE=${collation} COMMENT='${MARK}'`;
}

export function designTable(input: TargetInput, options: TargetOptions, rules: TableRules): TablePlan {
  const { server } = rules;
  const { fields } = input.schema;
  const { key = [] } = input;
  const chosen = new Map(Object.entries(options.types ?? {}));
  if (key.length > MAX_KEY_COLUMNS) {
    throw invalid(`a key in MySQL has at most ${MAX_KEY_COLUMNS} columns`, 'choose another with --key');
  }
  const names = columnNames(fields.map((field) => field.name));
  const keyTypes = fields
    .filter(({ name }) => key.includes(name))
    .map((field) => chosen.get(field.name) ?? columnType(typesFor(plainField(field), server)[0]));
  const bounded = keyTypes.filter(({ base }) => !UNINDEXABLE.test(base));
  const keyRoom = MAX_KEY_BYTES - bounded.reduce((sum, type) => sum + Math.max(inlineBytes(type), 160), 0);
  const share = Math.max(160, Math.floor(keyRoom / Math.max(1, keyTypes.length - bounded.length)));
  const warnings: string[] = [];
  let keptBytes = 0;

  const bindings = fields.map((field, index): Binding => {
    const isKey = key.includes(field.name);
    const plain = plainField(field);
    const choice = chosen.get(field.name);
    if (choice && isKey && UNINDEXABLE.test(choice.base)) {
      throw invalid(
        `the key "${field.name}" cannot be ${choice.base}`,
        'choose a varchar or varbinary in target.types',
      );
    }
    if (choice) {
      return chosenBinding(field, columnOf(field, names[index], choice, isKey, server), rules);
    }
    const former = formerType(plain);
    const kept = former && (keptBytes += inlineBytes(former)) <= KEPT_STRING_BYTES ? [former] : [];
    const candidates = [...kept, ...typesFor(plain, server).map(columnType)]
      .map((type) => (isKey ? asKeyType(type, share, server) : type))
      .flatMap((type) => bind(field, columnOf(field, names[index], type, isKey, server), rules) ?? []);
    const binding = candidates.find((it) => holds(it, columnsOf(input.sample)[index])) ?? candidates.at(0);
    if (!binding) {
      throw invalid(
        `column "${field.name}" has the type ${typeName(field)}, which MySQL cannot hold`,
        'leave it out with source.columns',
      );
    }
    if (binding !== candidates[0]) {
      const [first, second] = [candidates[0], binding].map(({ column }) => formatColumnType(column.type));
      warnings.push(
        `column "${field.name}" becomes ${second}, because its first rows hold a value that ${first} cannot`,
      );
    }
    if (typeComment(field, names[index]) === undefined) {
      warnings.push(
        `the type of column "${field.name}" is too long for a comment, so it will read back as text`,
      );
    }
    return binding;
  });
  const keyed = keyBindings(bindings, input.key);
  const keyNames = keyed?.map(({ column }) => column.name) ?? [];
  const columns = bindings.map(({ column }) => column);
  const search = planSearches(bindings, options, server);
  warnings.push(...search.warnings);
  const indexes = designIndexes(search, columns, keyNames, server, (text) => warnings.push(text));
  const actions = [
    ...indexes.map(({ clause }) => `build ${clause}`),
    ...fields.flatMap((field) => {
      const { metric, implied } = recordedSpec(field) ?? {};
      return metric && !implied
        ? `record the metric of "${field.name}", ${metric}, which MySQL cannot search by`
        : [];
    }),
  ];
  const definition = definitionOf(columns, keyNames, indexes, server);
  const isExact = keyed?.every(comparesExactly) ?? true;
  return { bindings, key: keyed, isExact, canMerge: isExact, actions, warnings, definition };
}
