// Collects the keys that the binlog names, and turns them into changes: each key is removed, and its row is read again.
import { isUtf8 } from 'node:buffer';
import type { BadRow, Change, Changes, Data, Field, RecordBatch } from 'vecferry/connector';
import {
  Binary,
  bytesColumn,
  columnFromText,
  GroupedLines,
  makeBatch,
  refuseIn,
  Schema,
  withoutRows,
} from 'vecferry/connector';
import type { Column } from '../../catalog.js';
import type { Connection } from '../../connection.js';
import { losesCharacters, toSourceBatch } from '../../read/batches.js';
import type { SourceColumn } from '../../read/columns.js';
import { keyKindOf, keyLiteral } from '../../read/ranges.js';
import { batchSchema, presentKeys, type ReadContext, readWhere } from '../../read/rows.js';
import { quoteName } from '../../sql.js';
import { resultType, wireField } from '../../types.js';

/** Longer lists make the optimizer give up on the index. */
const KEYS_AT_ONCE = 500;
const MAX_KEY_TEXT = 200_000;

/** A column of a table, and not of a query. */
export type KeyColumn = SourceColumn & { readonly origin: Column };

/** The texts of a `KeyCodec`, one for each column. */
type Key = readonly string[];

/** Matches these very bytes: under a collation, `a` would find the row `A` too, and that row would come twice. */
function isAnyOf(columns: readonly KeyColumn[], keys: readonly Key[]): string {
  const oneOf = ({ origin }: KeyColumn, texts: readonly string[]): string => {
    const name = quoteName(origin.name);
    const byIndex = `${name} IN (${texts.map((text) => keyLiteral(origin, text)).join()})`;
    return origin.charset && keyKindOf(origin) === 'hex'
      ? `${byIndex} AND CAST(${name} AS BINARY) IN (${texts.map((text) => `X'${text}'`).join()})`
      : byIndex;
  };
  const isKey = (key: Key): string => columns.map((column, at) => oneOf(column, [key[at]])).join(' AND ');
  return columns.length === 1 ? oneOf(columns[0], keys.flat()) : keys.map(isKey).join(' OR ');
}

/** The values as UTF-8 in hex, with null for bytes that are not text. The server converts them, as for a SELECT. */
async function asUtf8(connection: Connection, column: Column, texts: string[]): Promise<(string | null)[]> {
  if (column.charset?.startsWith('utf8')) {
    return texts;
  }
  const converted = texts
    .map((text) => keyLiteral(column, text))
    .map((value) => `IF(${losesCharacters(value)}, NULL, HEX(CONVERT(${value} USING utf8mb4))) AS c`);
  return (await connection.rows(`SELECT ${converted.join()}`))[0];
}

/** The values that a SELECT would have sent. */
async function wireColumn(
  { scanner }: ReadContext,
  { origin }: KeyColumn,
  field: Field,
  texts: string[],
  refuse: (row: number, reason: string) => void,
): Promise<Data> {
  const { base, members } = origin.type;
  if (keyKindOf(origin) !== 'hex') {
    const spell = (text: string): string =>
      members ? (members[Number(text) - 1] ?? '') : base === 'timestamp' ? `${text}Z` : text;
    return columnFromText(field, texts.map(spell), refuse);
  }
  if (!origin.charset) {
    const bytes = texts.map((text) => Buffer.from(text, 'hex'));
    return bytesColumn(bytes, new Binary());
  }
  const converted = await scanner.borrow((connection) => asUtf8(connection, origin, texts));
  const values = converted.map((text, row) => {
    const bytes = Buffer.from(text ?? '', 'hex');
    if (text !== null && isUtf8(bytes)) {
      return bytes;
    }
    refuse(row, 'it is no text');
    return null;
  });
  return bytesColumn(values);
}

/** A key that cannot be read is left out: its row was a bad row, and never reached the target. */
async function keyBatch(
  reading: ReadContext,
  columns: readonly KeyColumn[],
  keys: Key[],
): Promise<RecordBatch> {
  const badRows = new Map<number, BadRow>();
  const fields = columns.map(({ field, packet }) => wireField(field.name, resultType(packet)));
  const values: Data[] = [];
  for (const [index, column] of columns.entries()) {
    const texts = keys.map((key) => key[index]);
    values.push(await wireColumn(reading, column, fields[index], texts, refuseIn(badRows, '')));
  }
  const wire = { batch: makeBatch(new Schema(fields), keys.length, values), badRows };
  const read = toSourceBatch(wire, batchSchema(columns), columns, []);
  return withoutRows(read.batch, read.badRows);
}

/** A set of any size: it moves to disk as it grows. */
export class TouchedKeys {
  isEmpty = true;
  hasUnseenDeletes = false;
  readonly #lines = new GroupedLines();

  constructor(private readonly columns: readonly KeyColumn[]) {}

  /** `key` is its columns' texts, joined by commas. */
  add(key: string): void {
    this.isEmpty = false;
    this.#lines.add(key, '');
  }

  /** Rows may have been deleted that the log does not name. */
  addUnseenDeletes(): void {
    this.isEmpty = false;
    this.hasUnseenDeletes = true;
  }

  /** The changes that the keys amount to. No row is selected until their `read` is called. */
  asChanges(reading: ReadContext, position: Changes['position']): Changes {
    const read = (): AsyncGenerator<Change> => this.#read(reading);
    return { position, hasUniqueKeys: true, isHistory: true, listsAllKeys: this.hasUnseenDeletes, read };
  }

  close(): void {
    this.#lines.close();
  }

  async *#read(reading: ReadContext): AsyncGenerator<Change> {
    for (const keys of this.#groups()) {
      const removed = await keyBatch(reading, this.columns, keys);
      if (removed.numRows > 0) {
        yield { removed };
      }
      for await (const rows of readWhere(reading, isAnyOf(this.columns, keys))) {
        yield { rows };
      }
    }
    if (this.hasUnseenDeletes) {
      yield* presentKeys(reading, this.columns);
    }
  }

  *#groups(): Generator<Key[]> {
    let group: Key[] = [];
    let length = 0;
    for (const partition of this.#lines.partitions()) {
      for (const key of new Map(partition).keys()) {
        length += key.length;
        if (group.push(key.split(',')) === KEYS_AT_ONCE || length > MAX_KEY_TEXT) {
          yield group;
          group = [];
          length = 0;
        }
      }
    }
    if (group.length > 0) {
      yield group;
    }
  }
}
