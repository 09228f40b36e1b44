// Random Arrow columns, built and read by Arrow's own builders and getters.
import fc from 'fast-check';
import * as arrow from '../../src/core/arrow.js';

export const item = (type, name = 'item') => new arrow.Field(name, type, true);

export function columnOf(type, values) {
  const builder = arrow.makeBuilder({ type, nullValues: [null] });
  values.forEach((value) => builder.append(value));
  return builder.finish().flush();
}

function plain(value) {
  if (value instanceof arrow.Vector) {
    return Array.from(value, plain);
  }
  if (value instanceof arrow.StructRow) {
    return Object.fromEntries(Array.from(value, ([name, member]) => [name, plain(member)]));
  }
  return value instanceof Uint8Array ? Uint8Array.from(value) : value;
}

export const valuesOf = (data) => plain(new arrow.Vector([data]));

/** Rows, some of them null, inside a larger column, so that the slice starts at any bit of a bitmap. */
export function slices(type, value) {
  const rows = fc.array(fc.option(value, { freq: 4 }), { maxLength: 12 });
  return fc.tuple(rows, rows, rows).map(([before, values, after]) => ({
    values,
    data: columnOf(type, [...before, ...values, ...after]).slice(before.length, values.length),
  }));
}

export const text = fc.string({ unit: 'grapheme' }).filter((value) => !value.startsWith('\ufeff'));
export const int64 = fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n);
export const float32 = fc.float({ noNaN: true, noDefaultInfinity: true });
export const integer = (bits: number) => fc.integer({ min: -(2 ** (bits - 1)), max: 2 ** (bits - 1) - 1 });
export const fixed = (value, length: number) => fc.array(value, { minLength: length, maxLength: length });
