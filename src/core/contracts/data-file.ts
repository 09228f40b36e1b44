// One file, as the code of a format reads and writes it.
import type { RecordBatch, Schema } from '../arrow.js';

/** One file to read. A read fails if the file has changed since it was found. */
export interface DataFile {
  /** Its whole location, for messages. It ends as the file's name does. */
  readonly display: string;
  readonly size: number;
  /** Bytes `start` to `end` (exclusive). */
  read(start: number, end: number): Promise<Buffer>;
  /** All bytes from the start, as they are stored. */
  chunks(): AsyncIterable<Buffer>;
}

export interface ReadRequest {
  /** The columns that will be used, some of which the files may lack. Undefined: all. */
  readonly columns: readonly string[] | undefined;
  /** Set by `verify`: the plain types that the columns were written from, for a format that stores none. */
  readonly written: Schema | undefined;
}

/** Writes one file, whose bytes go to the `emit` that the encoder was opened with. `end` follows the last `write`. */
export interface Encoder {
  write(batch: RecordBatch): Promise<void>;
  end(): Promise<void>;
  /** Called when the file is given up. Frees what the encoder holds. */
  discard?(): void;
}
