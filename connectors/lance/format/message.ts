// A protobuf message as its numbered fields. Unlike a decoded object, it can be changed and written again
// without losing the fields that a later Lance added.
import protobuf from 'protobufjs/minimal.js';

const [VARINT, DELIMITED] = [0, 2];

type Entry = readonly [id: number, value: bigint | Buffer];
type Value = number | bigint | string | Buffer | Message;
/** By field number. A list is a repeated field, and undefined is an absent one. */
export type Fields = Readonly<Record<number, Value | readonly Value[] | undefined>>;

function readVarint(reader: protobuf.Reader): bigint {
  const { low, high } = reader.uint64();
  return (BigInt(high >>> 0) << 32n) | BigInt(low >>> 0);
}

function writeVarint(writer: protobuf.Writer, value: bigint): protobuf.Writer {
  const [low, high] = [value, value >> 32n].map((half) => Number(BigInt.asIntN(32, half)));
  return writer.uint64({ low, high, unsigned: true });
}

function stored(value: Value): bigint | Buffer {
  if (value instanceof Message) {
    return value.encode();
  }
  return typeof value === 'string' ? Buffer.from(value) : typeof value === 'number' ? BigInt(value) : value;
}

/** The value of a packed repeated field. */
export function packed(values: readonly number[]): Buffer {
  const writer = protobuf.Writer.create();
  values.forEach((value) => writeVarint(writer, BigInt(value)));
  return Buffer.from(writer.finish());
}

function* unpacked(bytes: Buffer): Generator<bigint> {
  const reader = protobuf.Reader.create(bytes);
  while (reader.pos < reader.len) {
    yield readVarint(reader);
  }
}

export class Message {
  private constructor(private readonly entries: readonly Entry[]) {}

  static of(fields: Fields): Message {
    return new Message([]).with(fields);
  }

  /** Lance's tables and files use varints and delimited fields only. */
  static decode(bytes: Buffer): Message {
    const reader = protobuf.Reader.create(bytes);
    const entries: Entry[] = [];
    while (reader.pos < reader.len) {
      const tag = reader.uint32();
      if ((tag & 7) !== VARINT && (tag & 7) !== DELIMITED) {
        throw new Error(`field ${tag >>> 3} of its metadata has the unknown wire type ${tag & 7}`);
      }
      entries.push([tag >>> 3, (tag & 7) === VARINT ? readVarint(reader) : (reader.bytes() as Buffer)]);
    }
    return new Message(entries);
  }

  ids(): number[] {
    return [...new Set(this.entries.map(([id]) => id))];
  }

  has(id: number): boolean {
    return this.#values(id).length > 0;
  }

  /** Signed, and 0 when absent. For counts, sizes and positions, which a number holds exactly. */
  number(id: number): number {
    return this.numbers(id).at(-1) ?? 0;
  }

  numbers(id: number): number[] {
    return this.#values(id)
      .flatMap((value) => (typeof value === 'bigint' ? value : [...unpacked(value)]))
      .map((value) => Number(BigInt.asIntN(64, value)));
  }

  /** Each occurrence of a delimited field. */
  buffers(id: number): Buffer[] {
    return this.#values(id).filter((value) => typeof value !== 'bigint');
  }

  text(id: number): string {
    return this.buffers(id).at(-1)?.toString() ?? '';
  }

  messages(id: number): Message[] {
    return this.buffers(id).map((bytes) => Message.decode(bytes));
  }

  message(id: number): Message {
    return this.messages(id).at(-1) ?? new Message([]);
  }

  /** A copy in which these fields take the place of those with their numbers. */
  with(fields: Fields): Message {
    const added = Object.entries(fields).flatMap(([id, value]) =>
      [value ?? []].flat().map((item): Entry => [Number(id), stored(item)]),
    );
    const kept = this.entries.filter(([id]) => !(id in fields));
    return new Message([...kept, ...added].sort(([a], [b]) => a - b));
  }

  encode(): Buffer {
    const writer = protobuf.Writer.create();
    for (const [id, value] of this.entries) {
      if (typeof value === 'bigint') {
        writeVarint(writer.uint32(8 * id + VARINT), value);
      } else {
        writer.uint32(8 * id + DELIMITED).bytes(value);
      }
    }
    return Buffer.from(writer.finish());
  }

  #values(id: number): (bigint | Buffer)[] {
    return this.entries.filter((entry) => entry[0] === id).map((entry) => entry[1]);
  }
}
