// Reads a socket into one buffer, again and again. Node's own way allocates 64 KB for each read, and collecting
// those costs more than decoding the rows in them.

const BUFFER_BYTES = 1 << 20;
const HEADER_BYTES = 4;
/** A packet of this length is continued by the next. */
const CONTINUED = 0xffffff;

/** Passes on a stream of packets. mysql2 keeps the bytes of a packet that is not whole yet, so those are copied. */
export class PacketBuffer {
  readonly buffer = Buffer.allocUnsafeSlow(BUFFER_BYTES);
  /** Whether a whole packet may be passed on without a copy, because the receiver keeps none of its bytes. */
  mayShare = false;
  /** The bytes still to come of the present packet's header, and then of its body. */
  #header = HEADER_BYTES;
  #body = 0;
  #isContinued = false;

  constructor(private readonly deliver: (bytes: Buffer) => void) {}

  /** Call when `length` bytes have been put into the buffer. */
  take(length: number): void {
    const { buffer } = this;
    let wholeEnd = 0;
    let canShare = this.mayShare && !this.#isContinued;
    for (let at = 0; at < length;) {
      if (this.#header > 0) {
        // The length takes three bytes, the lowest first. The fourth is a sequence number.
        const place = HEADER_BYTES - this.#header--;
        this.#body += place < 3 ? buffer[at] << (8 * place) : 0;
        at++;
        if (this.#header === 0) {
          this.#isContinued = this.#body === CONTINUED;
          canShare &&= !this.#isContinued;
        }
      } else {
        const step = Math.min(this.#body, length - at);
        this.#body -= step;
        at += step;
      }
      if (this.#header === 0 && this.#body === 0) {
        this.#header = HEADER_BYTES;
        wholeEnd = canShare ? at : wholeEnd;
      }
    }
    if (wholeEnd > 0) {
      this.deliver(buffer.subarray(0, wholeEnd));
    }
    if (wholeEnd < length) {
      this.deliver(Buffer.from(buffer.subarray(wholeEnd, length)));
    }
  }
}
