// The functions that our queries add to DuckDB. They run on the main thread, for 2,048 rows at a time.
import * as api from '@duckdb/node-api';
import duckdb from '@duckdb/node-bindings';
import { getOrMake } from '../../core/collections/maps.js';
import { type Hash64, HASHES_64 } from '../../formats/hashes.js';
import type { Tally } from '../engine.js';
import { NAMED_KEYS } from '../join-keys.js';
import { UNMATCHED } from '../query/joins.js';

/** A value is 16 bytes: its length, and then up to 12 bytes of its own, or at byte 8 a pointer to them. */
const [SLOT_BYTES, INLINE_BYTES, POINTER_AT] = [16, 12, 8];
/** Values that lie closer than this, which is less than a page, are fetched together. */
const GAP_BYTES = 16;

function viewOf({ buffer, byteOffset, byteLength }: Uint8Array): DataView {
  return new DataView(buffer, byteOffset, byteLength);
}

/** The library's native call for each value takes longer than its hash, so this fetches many values in one. */
function hashChunk(hash: Hash64, { chunk, rowCount }: api.DuckDBDataChunk, output: api.DuckDBVector): void {
  const vector = duckdb.data_chunk_get_vector(chunk, 0);
  const slots = viewOf(duckdb.vector_get_data(vector, rowCount * SLOT_BYTES));
  const validity = duckdb.vector_get_validity(vector, 8 * Math.ceil(rowCount / 64)) as Uint8Array | null;
  const lengthAt = (row: number): number =>
    validity && !(validity[row >> 3] & (1 << (row & 7))) ? -1 : slots.getUint32(row * SLOT_BYTES, true);
  const half = (row: number, at: number): number => slots.getUint32(row * SLOT_BYTES + POINTER_AT + at, true);
  const distance = (from: number, to: number): number =>
    half(to, 0) - half(from, 0) + 2 ** 32 * (half(to, 4) - half(from, 4));
  let [block, first, end] = [slots, 0, 0];
  for (let row = 0; row < rowCount; row++) {
    const length = lengthAt(row);
    if (length <= INLINE_BYTES) {
      const inline = row * SLOT_BYTES + 4;
      output.setItem(row, length < 0 ? null : hash(slots, inline, inline + length));
      continue;
    }
    if (row >= end) {
      let bytes = length;
      for (first = row, end = row + 1; end < rowCount; end++) {
        if (lengthAt(end) > INLINE_BYTES) {
          const start = distance(first, end);
          if (start < bytes || start > bytes + GAP_BYTES) {
            break;
          }
          bytes = start + lengthAt(end);
        }
      }
      const pointer = slots.byteOffset + first * SLOT_BYTES + POINTER_AT;
      block = viewOf(duckdb.get_data_from_pointer(slots.buffer as ArrayBuffer, pointer, bytes));
    }
    const start = distance(first, row);
    output.setItem(row, hash(block, start, start + length));
  }
  output.flush();
}

/** `vecferry_tally(join, outcome, key…)`: counts each row's outcome for a join's report, and is always true. */
function tallyChunk(tallies: Map<number, Tally>, input: api.DuckDBDataChunk, output: api.DuckDBVector): void {
  const { chunk, rowCount, columnCount } = input;
  const integers = (column: number): DataView =>
    viewOf(duckdb.vector_get_data(duckdb.data_chunk_get_vector(chunk, column), 4 * rowCount));
  const [join, outcomes] = [integers(0).getInt32(0, true), integers(1)];
  const { counts, unmatched } = getOrMake(tallies, join, (): Tally => ({
    counts: [0, 0, 0, 0],
    unmatched: new Map(),
  }));
  for (let row = 0; row < rowCount; row++) {
    const outcome = outcomes.getInt32(4 * row, true);
    counts[outcome]++;
    if (outcome === UNMATCHED && unmatched.size < NAMED_KEYS) {
      const key = Array.from({ length: columnCount - 2 }, (_, part) =>
        String(input.getColumnVector(part + 2).getItem(row)),
      );
      unmatched.set(JSON.stringify(key), key);
    }
  }
  const passes = new Uint8Array(rowCount).fill(1);
  const { vector } = output as unknown as { vector: duckdb.Vector };
  duckdb.copy_data_to_vector(vector, 0, passes.buffer, 0, rowCount);
}

export function addFunctions(connection: api.DuckDBConnection, tallies: Map<number, Tally>): void {
  const add = (definition: Parameters<typeof api.DuckDBScalarFunction.create>[0]): void =>
    connection.registerScalarFunction(api.DuckDBScalarFunction.create(definition));
  for (const [name, hash] of Object.entries(HASHES_64)) {
    add({
      name: `vecferry_${name}`,
      parameterTypes: [api.BLOB],
      returnType: api.BIGINT,
      mainFunction: (_, input, output) => hashChunk(hash, input, output),
    });
  }
  add({
    name: 'vecferry_tally',
    parameterTypes: [api.INTEGER, api.INTEGER],
    varArgsType: api.ANY,
    returnType: api.BOOLEAN,
    specialHandling: true,
    volatile: true,
    mainFunction: (_, input, output) => tallyChunk(tallies, input, output),
  });
}
