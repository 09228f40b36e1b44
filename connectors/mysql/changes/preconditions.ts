// What both feeds need of a job: one table, rows that change only when they are written, and a unique key.
import { identifyingKey, type IndexPart, type Table } from '../catalog.js';
import type { SourceColumn } from '../read/columns.js';
import type { ReadContext } from '../read/rows.js';
import { PreconditionError } from './feed.js';

/** Keywords and functions that may precede a bracket in an expression whose value depends on its row alone. */
const PURE = new Set(
  `and or xor not in is like regexp rlike between case when then else div mod interval binary as of member using
  if ifnull nullif isnull coalesce greatest least cast convert char decimal datetime time date year month day hour
  abs ceil ceiling floor round truncate sign pow power sqrt crc32 md5 sha1 sha2 hex unhex bit_count
  length char_length character_length octet_length lower upper lcase ucase trim ltrim rtrim left right substr
  substring substring_index concat concat_ws replace locate instr position find_in_set field strcmp regexp_like
  date_add date_sub datediff timestampdiff date_format extract vector_dim json_extract json_unquote json_value
  json_contains json_contains_path json_overlaps json_length json_type json_valid json_array json_object`.split(
    /\s+/,
  ),
);
const QUOTED = /'[^']*'|"[^"]*"|`[^`]*`/g;
const OUTSIDE_THE_ROW =
  /@|\b(select|table|value\s+for|nextval|sysdate|localtime(stamp)?|(current|utc)_(date|time|timestamp|user|role))\b/i;

/** The first thing in an SQL expression that may give another value while the row stays the same. */
export function findVolatile(expression: string): string | undefined {
  // With an escape or a comment, it is not certain where quotes end, so what is in them counts too.
  const isPlain = !/\\|#|--|\/\*/.test(expression);
  const bare = isPlain ? expression.replace(QUOTED, '`') : expression.replace(/\/\*.*?\*\/\s*\(/gs, '(');
  const calls = Array.from(bare.matchAll(/([\w$.`"\u0080-\uffff]+)\s*\(/g), ([, name]) => name);
  const call = calls.find((name) => !PURE.has(name.toLowerCase()));
  return OUTSIDE_THE_ROW.exec(bare)?.[0] ?? (call && (call.includes('`') ? 'a function' : `${call}()`));
}

export function followedTable({ relation: { table, where } }: ReadContext): Table {
  if (!table || table.isView) {
    const remedy = 'read a table, with source.columns and source.where';
    throw new PreconditionError(`the source is a ${table ? 'view' : 'query'}`, remedy);
  }
  if (!table.isTransactional) {
    throw new PreconditionError(`${table.engine} has no snapshots`, `convert ${table.table} to InnoDB`);
  }
  if (!identifyingKey(table)) {
    throw new PreconditionError(`${table.table} has no primary key`, 'give it one');
  }
  const volatile = findVolatile(where ?? '');
  if (volatile) {
    throw new PreconditionError(
      `source.where uses ${volatile}, by which a row may come or go without being written`,
      "filter on the row's own values",
    );
  }
  return table;
}

/** The columns of the job's key, which the table must keep unique. */
export function keyColumns({ columns }: ReadContext, table: Table, key: readonly string[]): SourceColumn[] {
  const found = key.flatMap((name) => columns.find(({ field }) => field.name === name) ?? []);
  const isInKey = ({ column }: IndexPart): boolean => found.some(({ origin }) => origin === column);
  const isUnique = table.uniqueKeys.some(({ parts }) => parts.every(isInKey));
  if (found.length < key.length || !isUnique) {
    throw new PreconditionError(
      `${table.table} has no unique index on the job's key (${key.join(', ')})`,
      'add one, or use the primary key',
    );
  }
  return found;
}
