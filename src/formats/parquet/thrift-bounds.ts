// Checks a Thrift struct's sizes without building it, since hyparquet allocates whatever a list declares.
import { formatCount } from '../../core/text/units.js';
import { LimitExceeded, MAX_THRIFT_ENTRIES } from './limits.js';

const [STOP, TRUE, FALSE, BYTE, I16, I32, I64, DOUBLE, BINARY, LIST] = Array(10).keys();
const STRUCT = 12;
/** parquet.thrift goes eight deep. */
const MAX_NESTING = 32;

class Scanner {
  #at = 0;
  #entries = 0;

  constructor(private readonly bytes: Uint8Array) {}

  skip(type: number, depth: number): void {
    if (depth > MAX_NESTING) {
      throw new RangeError('it is not valid Thrift');
    }
    if (type === BYTE || type === DOUBLE) {
      this.#at += type === BYTE ? 1 : 8;
    } else if (type === I16 || type === I32 || type === I64) {
      this.#number();
    } else if (type === BINARY) {
      const length = this.#number();
      this.#at += length;
    } else if (type === LIST) {
      this.#list(depth);
    } else if (type === STRUCT) {
      this.#struct(depth);
    } else if (type !== TRUE && type !== FALSE) {
      throw new RangeError('it is not valid Thrift');
    }
  }

  #list(depth: number): void {
    const head = this.#byte();
    const [size, type] = [head >> 4 === 15 ? this.#number() : head >> 4, head & 15];
    if (size > this.bytes.length - this.#at) {
      throw new RangeError('it ends inside a list');
    }
    this.#count(size);
    for (let item = 0; item < size; item++) {
      this.skip(type === TRUE || type === FALSE ? BYTE : type, depth + 1);
    }
  }

  #struct(depth: number): void {
    for (let head = this.#byte(); (head & 15) !== STOP; head = this.#byte()) {
      if (head >> 4 === 0) {
        this.#number();
      }
      this.#count(Number((head & 15) === STRUCT));
      this.skip(head & 15, depth + 1);
    }
  }

  #count(entries: number): void {
    if ((this.#entries += entries) > MAX_THRIFT_ENTRIES) {
      const what = `it has more than ${formatCount(MAX_THRIFT_ENTRIES)} entries, the limit`;
      throw new LimitExceeded(what, 'write it as several files, or with larger row groups');
    }
  }

  #byte(): number {
    if (!(this.#at < this.bytes.length)) {
      throw new RangeError('it ends too early');
    }
    return this.bytes[this.#at++];
  }

  #number(): number {
    let number = 0;
    for (let scale = 1, byte = 128; byte > 127; scale *= 128) {
      byte = this.#byte();
      number += (byte & 127) * scale;
    }
    return number;
  }
}

/** Throws unless the bytes start with a whole struct that is safe to build. */
export function checkThrift(bytes: Uint8Array): void {
  new Scanner(bytes).skip(STRUCT, 0);
}
