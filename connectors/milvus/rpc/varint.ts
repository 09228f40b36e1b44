// Packed protobuf varints to and from typed arrays. 64-bit values are handled as two 32-bit halves.

const MAX_VARINT_BYTES = 10;

export type IntegerArray = Int8Array | Int16Array | Int32Array | BigInt64Array;

function halvesOf(values: BigInt64Array): Int32Array {
  return new Int32Array(values.buffer, values.byteOffset, 2 * values.length);
}

export function packVarints(values: IntegerArray): Uint8Array {
  const wide = values instanceof BigInt64Array;
  const words = wide ? halvesOf(values) : values;
  const bytes = Buffer.allocUnsafe(MAX_VARINT_BYTES * values.length);
  let length = 0;
  for (let index = 0; index < values.length; index++) {
    let low = words[wide ? 2 * index : index];
    let high = wide ? words[2 * index + 1] : low >> 31;
    while (high !== 0 || low >>> 7 !== 0) {
      bytes[length++] = (low & 0x7f) | 0x80;
      low = (low >>> 7) | (high << 25);
      high >>>= 7;
    }
    bytes[length++] = low;
  }
  return bytes.subarray(0, length);
}

export function countVarints(bytes: Uint8Array): number {
  return bytes.reduce((count, byte) => count + (byte < 0x80 ? 1 : 0), 0);
}

/** Fills `values`, which has `countVarints(bytes)` items. */
export function unpackVarints(bytes: Uint8Array, values: IntegerArray): void {
  const wide = values instanceof BigInt64Array;
  const words = wide ? halvesOf(values) : values;
  let [index, low, high, shift] = [0, 0, 0, 0];
  for (const byte of bytes) {
    const bits = byte & 0x7f;
    low |= shift < 32 ? bits << shift : 0;
    high |= shift >= 32 ? bits << (shift - 32) : shift === 28 ? bits >>> 4 : 0;
    shift += 7;
    if (byte < 0x80) {
      words[index++] = low;
      if (wide) {
        words[index++] = high;
      }
      low = high = shift = 0;
    }
  }
}
