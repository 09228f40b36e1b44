// Gathers the rows of a result into batches of its wire fields.
import { isUtf8 } from 'node:buffer';
import type { FieldPacket } from 'mysql2';
import type { BadRow, CheckedBatch, Data } from 'vecferry/connector';
import {
  asBuffer,
  bytesColumn,
  bytesReader,
  indexesWhere,
  isNull,
  makeBatch,
  makeColumn,
  offsetsOf,
  Schema,
  Type,
  typeName,
  typeOf,
} from 'vecferry/connector';
import type { ColumnType } from '../column-type.js';
import { resultType, wireField } from '../types.js';
import { type Cells, cellsFor } from './cells.js';

const BATCH_BYTES = 3_800_000;
const BATCH_ROWS = 16_384;
/** A row's null bitmap starts with two unused bits. */
const FIRST_NULL_BIT = 2;

/** The rows of a string column that are not UTF-8. MySQL lets half a surrogate pair into utf8mb4. */
export function findNonUtf8(data: Data): number[] {
  const offsets = offsetsOf(data);
  if (isUtf8(asBuffer(data.values as Uint8Array).subarray(offsets[0], offsets[data.length]))) {
    return [];
  }
  const read = bytesReader(data);
  return indexesWhere(data.length, (row) => !isNull(data, row) && !isUtf8(read(row)));
}

export class Decoder {
  readonly schema: Schema;
  readonly #types: readonly ColumnType[];
  #cells: Cells[] = [];
  #validity: (Uint8Array | undefined)[] = [];
  #badRows = new Map<number, BadRow>();
  #rows = 0;
  #bytes = 0;

  /** `names` stand in for the first columns' own. */
  constructor(
    fields: readonly FieldPacket[],
    names: readonly string[],
    private readonly zeroDatesAsNull = false,
  ) {
    this.#types = fields.map(resultType);
    this.schema = new Schema(this.#types.map((type, index) => wireField(names[index] ?? `${index}`, type)));
    this.#start([]);
  }

  get isEmpty(): boolean {
    return this.#rows === 0;
  }

  /** Returns whether the batch is full. */
  add(bytes: Buffer, offset: number): boolean {
    const cells = this.#cells;
    const row = this.#rows++;
    let at = offset + 1 + ((cells.length + FIRST_NULL_BIT + 7) >> 3);
    for (let column = 0; column < cells.length; column++) {
      const bit = column + FIRST_NULL_BIT;
      if (bytes[offset + 1 + (bit >> 3)] & (1 << (bit & 7))) {
        this.#setNull(column, row);
      } else {
        at = cells[column].read(bytes, at, row);
      }
    }
    this.#bytes += at - offset;
    return this.#bytes >= BATCH_BYTES || this.#rows === BATCH_ROWS;
  }

  take(): CheckedBatch {
    const rows = this.#rows;
    const columns = this.schema.fields.map((field, index) => {
      const validity = this.#validity[index]?.subarray(0, (rows + 7) >> 3);
      const data = makeColumn(typeOf(field), rows, { ...this.#cells[index].finish(rows), validity });
      return data.typeId === Type.Utf8 ? this.#wellFormed(field.name, data) : data;
    });
    const taken = { batch: makeBatch(this.schema, rows, columns), badRows: this.#badRows };
    this.#start(columns);
    return taken;
  }

  #start(last: readonly Data[]): void {
    this.#cells = this.#types.map((type, column) =>
      cellsFor(type, typeOf(this.schema.fields[column]), {
        maxRows: BATCH_ROWS,
        expectedBytes:
          (Math.min(BATCH_BYTES, (last[column]?.values as Uint8Array)?.length ?? 0) * 1.125) >>> 0,
        onImpossible: (row, text) => this.#refuse(column, row, text),
      }),
    );
    this.#validity = [];
    this.#badRows = new Map();
    this.#rows = this.#bytes = 0;
  }

  #setNull(column: number, row: number): void {
    const validity = (this.#validity[column] ??= new Uint8Array(BATCH_ROWS >> 3).fill(0xff));
    validity[row >> 3] &= ~(1 << (row & 7));
  }

  #refuse(column: number, row: number, text: string): void {
    this.#setNull(column, row);
    const field = this.schema.fields[column];
    if (field.typeId === Type.Decimal) {
      const reason = `${text} does not fit ${typeName(field)}`;
      this.#badRows.set(row, { column: field.name, reason, remedy: 'CAST it in the query', text });
    } else if (!this.zeroDatesAsNull && !this.#badRows.has(row)) {
      const remedy = 'set source.zero_dates_as_null: true';
      this.#badRows.set(row, { column: field.name, reason: `${text} is not a date`, remedy, text });
    }
  }

  #wellFormed(column: string, data: Data): Data {
    const broken = new Set(findNonUtf8(data));
    if (broken.size === 0) {
      return data;
    }
    const read = bytesReader(data);
    for (const row of broken) {
      const text = `0x${read(row).toString('hex')}`;
      this.#badRows.set(row, { column, reason: 'the text is not valid UTF-8', text });
    }
    const valueAt = (row: number): Buffer | null => (isNull(data, row) || broken.has(row) ? null : read(row));
    return bytesColumn(Array.from({ length: data.length }, (_, row) => valueAt(row)));
  }
}
