// JSON with images in it. Their text needs no escaping, so it goes straight into the bytes: through
// JSON.stringify it would take most of a build's time.

/** Stands for a JSON string: `prefix`, which needs no escaping, and then the bytes as text. */
export class Inline {
  constructor(
    readonly bytes: Buffer,
    readonly encoding: 'base64' | 'hex',
    readonly prefix = '',
  ) {}
}

/** The four digits of each two bytes, both read with the low byte first. */
let hexPairs: Uint32Array | undefined;

function makeHexPairs(): Uint32Array {
  const pairs = Buffer.from(new Uint8Array(2 ** 17).map((_, at) => (at % 2 === 0 ? at >> 1 : at >> 9)));
  const digits = Buffer.from(pairs.toString('hex'), 'latin1');
  return Uint32Array.from({ length: 2 ** 16 }, (_, pair) => digits.readUInt32LE(4 * pair));
}

function writeHex(bytes: Buffer, out: Buffer, start: number): number {
  const table = (hexPairs ??= makeHexPairs());
  const from = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  const to = new DataView(out.buffer, out.byteOffset + start, 2 * bytes.length);
  const whole = bytes.length & ~3;
  for (let at = 0; at < whole; at += 4) {
    const word = from.getUint32(at, true);
    to.setUint32(2 * at, table[word & 0xffff], true);
    to.setUint32(2 * at + 4, table[word >>> 16], true);
  }
  out.write(bytes.toString('hex', whole), start + 2 * whole, 'latin1');
  return 2 * bytes.length;
}

function* piecesOf(value: unknown): Generator<string | Inline> {
  if (value instanceof Inline) {
    yield* [`"${value.prefix}`, value, '"'];
  } else if (typeof value === 'object' && value !== null) {
    const isList = Array.isArray(value);
    const members = Object.entries(value).filter(([, member]) => member !== undefined);
    yield isList ? '[' : '{';
    for (const [place, [name, member]] of members.entries()) {
      yield (place > 0 ? ',' : '') + (isList ? '' : `${JSON.stringify(name)}:`);
      yield* piecesOf(member);
    }
    yield isList ? ']' : '}';
  } else {
    yield JSON.stringify(value);
  }
}

function sizeOf(piece: string | Inline): number {
  if (typeof piece === 'string') {
    return Buffer.byteLength(piece);
  }
  return piece.encoding === 'hex' ? 2 * piece.bytes.length : 4 * Math.ceil(piece.bytes.length / 3);
}

/** Gives what JSON.stringify would, between `before` and `after`. The bytes last until the next call. */
export function jsonWriter(): (before: string, value: unknown, after: string) => Buffer {
  let out = Buffer.alloc(0);
  return (before, value, after) => {
    const pieces = [before, ...piecesOf(value), after];
    const size = pieces.reduce((sum, piece) => sum + sizeOf(piece), 0);
    out = size > out.length ? Buffer.allocUnsafeSlow(size + (size >> 2)) : out;
    let at = 0;
    for (const piece of pieces) {
      if (typeof piece === 'string') {
        at += out.write(piece, at);
      } else {
        const { bytes, encoding } = piece;
        at +=
          encoding === 'hex' ? writeHex(bytes, out, at) : out.write(bytes.toString(encoding), at, 'latin1');
      }
    }
    return out.subarray(0, size);
  };
}
