// The binlog's events as a replica gets them, on a connection of their own: checked, in order, with back-pressure.
import { randomInt } from 'node:crypto';
import { crc32 } from 'node:zlib';
import { TransientError } from 'vecferry/connector';
import type { Connection } from '../../connection.js';
import { ConnectionLost, StatementError } from '../../errors.js';
import { type FeedSetting, GapError, PreconditionError } from '../feed.js';
import { type BinlogEvent, EventType, readEvent } from './events.js';
import { type BinlogOffset, fileNumber, GRANT_REPLICATION } from './server-log.js';

const COM_BINLOG_DUMP = 0x12;
const HEARTBEAT_NS = 250_000_000;
const SILENCE_MS = 30_000;
const HELD_BYTES = 4_000_000;
const CHECKSUM_BYTES = 4;
/** The flag of an event that the server made up for this stream. */
const ARTIFICIAL = 0x20;
const CANNOT_READ_LOG = 1236;

/** A position in the binlog. `created` tells a file from one that took its name after a reset. */
export type StreamPosition = BinlogOffset & { readonly created: number };

function dumpCommand({ file, offset }: BinlogOffset): Buffer {
  const head = Buffer.alloc(11);
  head[0] = COM_BINLOG_DUMP;
  head.writeUInt32LE(offset, 1);
  // Our server id as a replica. It is random, since a server drops a replica when another connects with the same id.
  head.writeUInt32LE(randomInt(2 ** 30, 2 ** 31), 7);
  return Buffer.concat([head, Buffer.from(file)]);
}

function classify(error: unknown, { file }: BinlogOffset): unknown {
  if (!(error instanceof StatementError)) {
    return error;
  }
  if (error.errno === CANNOT_READ_LOG) {
    return new GapError(
      `the binlog cannot be read from ${file} on, as after a purge or a reset (${error.reason})`,
    );
  }
  return error.status === 'invalid' || error.errno === 1045
    ? new PreconditionError('the account may not read the binlog', GRANT_REPLICATION)
    : error;
}

export class EventStream {
  /** Where the last event that `take` gave ends. */
  position: StreamPosition;
  #arrived: Buffer[] = [];
  #arrivedBytes = 0;
  #taking: Buffer[] = [];
  #nextFile: string | undefined;
  #hasChecksums = false;
  #failure: { error: unknown } | undefined;
  #wake = (): void => undefined;

  private constructor(
    private readonly connection: Connection,
    start: BinlogOffset,
    onLost: (error: Error) => void,
  ) {
    this.position = { file: start.file, offset: start.offset, created: NaN };
    connection
      .subscribe(dumpCommand(start), (bytes) => this.#receive(bytes))
      .catch((error: unknown) => {
        this.#failure ??= { error: classify(error, this.position) };
        this.#wake();
        if (error instanceof ConnectionLost) {
          onLost(error);
        }
      });
  }

  /** If heartbeats stop, this also ends the source's own connection, which has no way to notice a lost link. */
  static async open({ options, context, session }: FeedSetting, start: BinlogOffset): Promise<EventStream> {
    if (start.offset >= 2 ** 32) {
      throw new GapError(`${start.file} cannot be entered past 4 GB`);
    }
    const timeout = Math.max(options.timeout ?? SILENCE_MS, 1000);
    const connection = await session.another('read', context.signal, timeout);
    try {
      if (connection.server.identity !== session.server.identity) {
        throw new TransientError(
          `two connections to ${session.address.display} reached different servers`,
          false,
          'to read a binlog, connect to one server and not to a load balancer',
        );
      }
      // Naming any checksum tells the server that we understand them. Each file then declares its own.
      await connection.run(
        `SET @master_binlog_checksum = 'NONE', @source_binlog_checksum = 'NONE', @mariadb_slave_capability = 4,
          @master_heartbeat_period = ${HEARTBEAT_NS}, @source_heartbeat_period = ${HEARTBEAT_NS}`,
      );
      const stream = new EventStream(connection, start, (error) => session.close(error));
      while (Number.isNaN(stream.position.created)) {
        await stream.awaitEvent();
        stream.take();
      }
      return stream;
    } catch (error) {
      connection.close(error as Error);
      throw error;
    }
  }

  /** Waits until `take` has something to give, if only a heartbeat. */
  async awaitEvent(): Promise<void> {
    while (this.#taking.length + this.#arrived.length === 0) {
      if (this.#failure) {
        throw this.#failure.error;
      }
      await new Promise<void>((resolve) => (this.#wake = resolve));
    }
  }

  /** The next event that has arrived. */
  take(): BinlogEvent | undefined {
    if (this.#taking.length === 0) {
      if (this.#arrivedBytes >= HELD_BYTES) {
        this.connection.resume();
      }
      this.#taking = this.#arrived.reverse();
      this.#arrived = [];
      this.#arrivedBytes = 0;
    }
    const bytes = this.#taking.pop();
    return bytes && this.#advance(bytes);
  }

  close(): void {
    this.connection.close(new Error('the binlog stream was closed'));
  }

  #receive(bytes: Buffer): void {
    this.#arrived.push(bytes);
    this.#arrivedBytes += bytes.length;
    if (this.#arrivedBytes >= HELD_BYTES) {
      this.connection.pause();
    }
    this.#wake();
  }

  #advance(bytes: Buffer): BinlogEvent {
    const type = bytes[4];
    const { file, offset, created } = this.position;
    if (type === EventType.formatDescription) {
      this.#hasChecksums = bytes[bytes.length - CHECKSUM_BYTES - 1] === 1;
      const isFirst = Number.isNaN(created);
      const next = this.#nextFile ?? file;
      if (!isFirst && fileNumber(next) !== fileNumber(file) + 1) {
        throw new GapError(`the binlog goes from ${file} to ${next}`);
      }
      const end = isFirst ? offset : bytes.readUInt32LE(13);
      this.position = { file: isFirst ? file : next, offset: end, created: bytes.readUInt32LE(0) };
      return readEvent(bytes);
    }
    const end = bytes.length - (this.#hasChecksums ? CHECKSUM_BYTES : 0);
    const event = readEvent(bytes.subarray(0, end));
    if (type === EventType.heartbeat) {
      return event;
    }
    if (this.#hasChecksums && crc32(bytes.subarray(0, end)) !== bytes.readUInt32LE(end)) {
      throw new GapError(`the event at ${file}:${offset} fails its checksum`);
    }
    if (type === EventType.rotate) {
      this.#nextFile = event.body.toString('utf8', 8);
    }
    // An event's end is given in 32 bits, which a large transaction outgrows, or not at all.
    const stated = bytes.readUInt32LE(13);
    if (stated !== 0 && !(bytes[17] & ARTIFICIAL)) {
      this.position = { file, offset: offset + ((stated - offset) >>> 0), created };
    }
    return event;
  }
}
