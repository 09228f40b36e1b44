// Writes converted rows as SQL statements that fit max_allowed_packet. Literals carry their own exact type, which
// parameters do not on every server, so parameters are only for the strings of a row too large to spell out.
import type { Data, RecordBatch } from 'vecferry/connector';
import {
  boolAt,
  bytesReader,
  columnNamed,
  getOrMake,
  isNull,
  numbersOf,
  textReader,
  Type,
} from 'vecferry/connector';
import type { Server } from '../session.js';
import { quoteName, quoteNames, quoteText } from '../sql.js';
import { type Binding, BYTES_PER_CELL, stringBytes, wireData } from './binding.js';
import { hasLongNumbers, jsonLiteral, misreadsJsonNumbers } from './json-literal.js';

const STATEMENT_BYTES = 2_000_000;
const KEYS_PER_STATEMENT = 500;
/** The server tries each WHEN for each row. */
const UPDATES_PER_STATEMENT = 64;

export interface Statement {
  readonly sql: string;
  readonly parameters: readonly (string | Buffer)[];
  readonly rows: readonly number[];
}

type Parameters = (string | Buffer)[];

/** Spells a row's value. Given `parameters`, it adds a string to them and answers `?` instead. */
type Literal = (row: number, parameters?: Parameters) => string;

function timeText(microseconds: number): string {
  const size = Math.abs(microseconds);
  const minutes = new Date(Math.floor((size % 3.6e9) / 1000)).toISOString().slice(14, 19);
  return `${microseconds < 0 ? '-' : ''}${Math.floor(size / 3.6e9)}:${minutes}.${String(size % 1e6).padStart(6, '0')}`;
}

function valueLiteral({ wire }: Binding, data: Data, isSpelledOut: boolean): Literal {
  const text = textReader(wire, data);
  switch (wire.typeId) {
    case Type.Bool:
      return (row) => (boolAt(data, row) ? '1' : '0');
    case Type.Float:
      // With an exponent it is a double, not a decimal.
      return (row) => numbersOf<number>(data)[row].toExponential();
    case Type.Duration:
      return (row) => `'${timeText(Number(numbersOf(data)[row]))}'`;
    case Type.Date:
    case Type.Timestamp:
      return (row) => `'${text(row).replace('T', ' ').replace('Z', '')}'`;
    case Type.Utf8: {
      // JSON is spelled to be measured, and kept for its statement.
      const documents: (string | undefined)[] = [];
      const spell = (row: number): string =>
        isSpelledOut ? (documents[row] ??= jsonLiteral(text(row))) : quoteText(text(row));
      // A parameter is text, which the server would parse.
      const mayBind = (row: number): boolean => !isSpelledOut || !hasLongNumbers(text(row));
      return (row, parameters) =>
        parameters && mayBind(row) && parameters.push(text(row)) ? '?' : spell(row);
    }
    case Type.Binary: {
      const bytes = bytesReader(data);
      return (row, parameters) => (parameters?.push(bytes(row)) ? '?' : `X'${bytes(row).toString('hex')}'`);
    }
    default:
      return text;
  }
}

/** Spells the rows of one batch. `table` is quoted. */
export class Statements {
  readonly #literals = new Map<Binding, Literal>();

  constructor(
    private readonly table: string,
    private readonly batch: RecordBatch,
    private readonly server: Server,
  ) {}

  /** With `merged`, a row whose key is there already has those columns updated. */
  *inserts(
    columns: readonly Binding[],
    rows: readonly number[],
    merged?: readonly Binding[],
  ): Generator<Statement> {
    const literals = columns.map((binding) => this.#literal(binding));
    const head = `INSERT INTO ${this.table} (${quoteNames(columns.map(({ column }) => column.name))}) VALUES `;
    const updates = merged
      ?.map(({ column }) => quoteName(column.name))
      .map((name) => `${name}=VALUES(${name})`);
    const tail = updates ? ` ON DUPLICATE KEY UPDATE ${updates.join()}` : '';
    yield* this.#cut(rows, columns, Infinity, Buffer.byteLength(head + tail), (part, parameters) => {
      const tuples = part.map((row) => `(${literals.map((literal) => literal(row, parameters)).join()})`);
      return head + tuples.join() + tail;
    });
  }

  *updates(
    columns: readonly Binding[],
    key: readonly Binding[],
    rows: readonly number[],
  ): Generator<Statement> {
    const spelled = [...key, ...columns.flatMap((binding) => [binding, ...key])];
    // In MySQL 5.7, CASE turns JSON into text, which the server would parse.
    const isAlone = this.server.version < 80_000 && columns.some((binding) => this.#isSpelledOut(binding));
    yield* this.#cut(rows, spelled, isAlone ? 1 : UPDATES_PER_STATEMENT, 0, (part, parameters) => {
      const tests = part.map((row) => this.#isRow(key, row));
      const assignments = columns.map((binding) => {
        const values = part.map((row) => this.#literal(binding)(row, parameters));
        const cases = values.map((value, place) => `WHEN ${tests[place]} THEN ${value}`);
        return `${quoteName(binding.column.name)}=${part.length === 1 ? values[0] : `CASE ${cases.join(' ')} END`}`;
      });
      return `UPDATE ${this.table} SET ${assignments.join()} WHERE ${this.#isAnyRow(key, part)}`;
    });
  }

  /** Conditions that together pick the rows with these keys, as the table's collation sees them. */
  *keyFilters(key: readonly Binding[], rows: readonly number[]): Generator<Statement> {
    yield* this.#cut(rows, key, KEYS_PER_STATEMENT, 0, (part) => this.#isAnyRow(key, part));
  }

  #isRow(key: readonly Binding[], row: number): string {
    return key
      .map((binding) => `${quoteName(binding.column.name)}=${this.#literal(binding)(row)}`)
      .join(' AND ');
  }

  #isAnyRow(key: readonly Binding[], rows: readonly number[]): string {
    return key.length === 1
      ? `${quoteName(key[0].column.name)} IN (${rows.map((row) => this.#literal(key[0])(row)).join()})`
      : rows.map((row) => this.#isRow(key, row)).join(' OR ');
  }

  #isSpelledOut({ column }: Binding): boolean {
    return column.type.base === 'json' && misreadsJsonNumbers(this.server);
  }

  /** The most bytes that a row's string takes in a statement. Hex and escapes take up to two for one. */
  #measure(binding: Binding): (row: number) => number {
    const data = wireData(binding, columnNamed(this.batch, binding.wire.name));
    return this.#isSpelledOut(binding)
      ? (row) => Buffer.byteLength(this.#literal(binding)(row))
      : (row) => 2 * stringBytes(data, row);
  }

  #literal(binding: Binding): Literal {
    return getOrMake(this.#literals, binding, (): Literal => {
      const data = wireData(binding, columnNamed(this.batch, binding.wire.name));
      const spell = valueLiteral(binding, data, this.#isSpelledOut(binding));
      return (row, parameters) => (isNull(data, row) ? 'NULL' : spell(row, parameters));
    });
  }

  /** `spelled` has a column once for each time that a row's value of it is spelled. */
  *#cut(
    rows: readonly number[],
    spelled: readonly Binding[],
    maxRows: number,
    fixedBytes: number,
    spell: (part: number[], parameters: Parameters | undefined) => string,
  ): Generator<Statement> {
    const measures = spelled.map((binding) => this.#measure(binding));
    const cellBytes = spelled.reduce(
      (sum, { column }) => sum + BYTES_PER_CELL + (fixedBytes ? 0 : 4 * column.name.length),
      0,
    );
    const most = this.server.maxPacket - 1024 - fixedBytes;
    const room = Math.min(STATEMENT_BYTES, most);
    const statement = (part: number[], bytes: number): Statement => {
      const parameters = bytes > room ? [] : undefined;
      return { sql: spell(part, parameters), parameters: parameters ?? [], rows: part };
    };
    let part: number[] = [];
    let used = 0;
    for (const row of rows) {
      const bytes = measures.reduce((sum, measure) => sum + measure(row), cellBytes);
      if (part.length > 0 && (used + bytes > room || part.length === maxRows)) {
        yield statement(part, used);
        part = [];
        used = 0;
      }
      part.push(row);
      used += bytes;
    }
    if (part.length > 0) {
      yield statement(part, used);
    }
  }
}
