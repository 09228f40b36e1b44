// Streams results over one connection, with back-pressure.
import type { FieldPacket } from 'mysql2';
import { type CheckedBatch, failed, ReadWriteLock } from 'vecferry/connector';
import type { Connection, RowSink } from '../connection.js';
import { Decoder } from './decoder.js';

/** Enough for a sample and the reads ahead of it, so that the read after a sample need not start again. */
const REPLAYED_BATCHES = 16;
const BATCHES_AHEAD = 2;

export interface Select {
  readonly sql: string;
  /** The names to give the result's columns. */
  readonly names: readonly string[];
  readonly zeroDatesAsNull?: boolean;
  /** Run again in the same snapshot, it gives its rows in the same order. */
  readonly isOrdered?: boolean;
}

/** One run of a SELECT. Its batches are numbered, and it holds those from `first` on. */
class Scan {
  first = 0;
  isFinished = false;
  readonly #held: CheckedBatch[] = [];
  readonly #finished: Promise<void>;
  #failure: { error: unknown } | undefined;
  #decoder: Decoder | undefined;
  #wanted = 0;
  #isDiscarded = false;
  #wake = (): void => undefined;

  constructor(
    private readonly connection: Connection,
    readonly select: Select,
    private readonly replayed: number,
  ) {
    this.#finished = connection
      .stream(select.sql, (fields) => this.#sinkFor(fields))
      .then(() => {
        if (this.#decoder && !this.#decoder.isEmpty) {
          this.#held.push(this.#decoder.take());
        }
      })
      .catch((error: unknown) => void (this.#failure = { error }))
      .then(() => {
        this.isFinished = true;
        this.#wake();
      });
  }

  /** Undefined past the end. */
  async batchAt(index: number): Promise<CheckedBatch | undefined> {
    this.#wanted = index;
    for (;;) {
      if (index >= this.replayed) {
        this.first += this.#held.splice(0, index - this.first).length;
      }
      if (!this.isFinished && !this.#isAhead()) {
        this.connection.resume();
      }
      const batch = this.#held.at(index - this.first);
      if (!batch && this.#failure) {
        throw this.#failure.error;
      }
      if (batch || this.isFinished) {
        return batch;
      }
      await new Promise<void>((resolve) => (this.#wake = resolve));
    }
  }

  /** The protocol has no way to leave a result, so the rest is read and thrown away. */
  async discard(): Promise<void> {
    this.#isDiscarded = true;
    this.connection.resume();
    await this.#finished;
  }

  #isAhead(): boolean {
    return this.first + this.#held.length > this.#wanted + BATCHES_AHEAD;
  }

  #sinkFor(fields: FieldPacket[]): RowSink {
    const decoder = (this.#decoder = new Decoder(fields, this.select.names, this.select.zeroDatesAsNull));
    return (bytes, offset) => {
      if (!this.#isDiscarded && decoder.add(bytes, offset)) {
        this.#held.push(decoder.take());
        if (this.#isAhead()) {
          this.connection.pause();
        }
        this.#wake();
      }
    };
  }
}

/** Shares a connection among reads that may overlap, be left unfinished or start again. */
export class Scanner {
  #scan: Scan | undefined;
  readonly #turns = new ReadWriteLock();

  constructor(
    private readonly connection: Connection,
    private replayed = REPLAYED_BATCHES,
  ) {}

  /** Batches of wire fields. */
  async *read(select: Select): AsyncGenerator<CheckedBatch> {
    let mine: Scan | undefined;
    for (let index = 0; ; index++) {
      const batch = await this.#turns.exclusive(async () => {
        let scan = this.#scan;
        const isHeld = scan?.select.sql === select.sql && scan.first <= index;
        if (mine && !select.isOrdered && !(isHeld && scan === mine)) {
          throw failed('a result with no key to order it was interrupted by another read');
        }
        if (!scan || !isHeld) {
          await this.#free();
          scan = this.#scan = new Scan(this.connection, select, this.replayed);
          this.replayed = 0;
        }
        mine = scan;
        return scan.batchAt(index);
      });
      if (!batch) {
        return;
      }
      yield batch;
    }
  }

  /** Lends the connection for another statement. */
  borrow<Result>(work: (connection: Connection) => Promise<Result>): Promise<Result> {
    return this.#turns.exclusive(async () => {
      await this.#free();
      return work(this.connection);
    });
  }

  async #free(): Promise<void> {
    if (this.#scan && !this.#scan.isFinished) {
      await this.#scan.discard();
      this.#scan = undefined;
    }
  }
}
