// One connection to MySQL. It never reconnects, because a new session would have neither the snapshot nor the
// transaction.
import { connect as connectSocket, type Socket } from 'node:net';
import mysql, { type FieldPacket, type ResultSetHeader, type SslOptions } from 'mysql2';
import type { MysqlAddress } from './address.js';
import { connectError, ConnectionLost, isBrokenLink, statementError } from './errors.js';
import type { ConnectionOptions } from './options.js';
import { PacketBuffer } from './packet-buffer.js';
import { type Activity, Watchdog } from './watchdog.js';

const CONNECT_TIMEOUT_MS = 10_000;
const PROTOCOL_VERSION = 10;
const KEEP_ALIVE_MS = 30_000;

/** Takes one row of the binary protocol, which starts at `offset`. The bytes are valid during the call only. */
export type RowSink = (bytes: Buffer, offset: number) => void;

export type TextRow = (string | null)[];

type Callback<Result> = (error: unknown, result: Result) => void;

/** What mysql2 has below its declared surface. `stream` is the socket, or the TLS socket over it. */
type Driver = mysql.Connection & {
  readonly stream: Socket;
  addCommand(command: RawCommand): void;
  _resetSequenceId(): void;
  writePacket(packet: { buffer: Buffer; length(): number; writeHeader(sequence: number): void }): void;
};

interface ReplyPacket {
  readonly buffer: Buffer;
  readonly offset: number;
  readonly end: number;
  isError(): boolean;
  asError(encoding: string): Error;
}

/** `execute` is called to send it, and then with each packet of its reply, until it answers true. */
interface RawCommand {
  execute(packet: ReplyPacket | undefined): boolean;
}

interface Statement {
  readonly columns: FieldPacket[];
  readonly parameters: unknown[];
  execute(values: readonly unknown[], done?: Callback<ResultSetHeader>): ExecuteCommand;
  close(): void;
}

interface ExecuteCommand extends NodeJS.EventEmitter {
  buildParserFromFields(fields: FieldPacket[]): new () => {
    next(packet: { buffer: Buffer; offset: number }): void;
  };
}

export abstract class Connection {
  readonly #socket: Socket;
  readonly #driver: Driver;
  readonly #packets = new PacketBuffer((bytes) => this.#socket.emit('data', bytes));
  readonly #hostAndPort: string;
  readonly #watchdog: Watchdog;
  readonly #pending = new Set<(error: Error) => void>();
  #ended: Error | undefined;
  readonly #abort = (): void => this.#end(this.signal.reason as Error);

  protected constructor(
    readonly address: MysqlAddress,
    protected readonly options: ConnectionOptions,
    private readonly ssl: SslOptions | undefined,
    protected readonly signal: AbortSignal,
  ) {
    signal.throwIfAborted();
    const { host, port } = address;
    const identity = options.tls?.server_name ?? host;
    const callback = (length: number): boolean => {
      this.#packets.take(length);
      return true;
    };
    const onread = ssl ? undefined : { buffer: this.#packets.buffer, callback };
    const socket = connectSocket({ host, port, noDelay: true, onread });
    this.#socket = socket.setKeepAlive(true, KEEP_ALIVE_MS);
    this.#driver = mysql.createConnection({
      // mysql2 tells Node no name for an IP address, and Node then checks the certificate against this one.
      stream: ssl ? socket.on('connect', () => Object.assign(socket, { _host: identity })) : socket,
      host: identity,
      port,
      ssl,
      user: options.user ?? address.user ?? 'root',
      password: options.password ?? address.password,
      allowPublicKeyRetrieval:
        options.allow_public_key_retrieval ?? /^(localhost|127(\.\d+){3}|::1)$/.test(host),
      connectTimeout: Math.min(CONNECT_TIMEOUT_MS, options.timeout ?? Infinity),
      flags: ['-LOCAL_FILES', '-IGNORE_SPACE'],
      rowsAsArray: true,
      typeCast: (field) => field.string('utf8'),
    }) as Driver;
    this.#hostAndPort = `${host.includes(':') ? `[${host}]` : host}:${port}`;
    const giveUp = (reason: string): void => this.#end(new ConnectionLost(this.#hostAndPort, reason));
    this.#watchdog = new Watchdog(options.timeout, () => this.activity(), giveUp);
    signal.addEventListener('abort', this.#abort);
  }

  /** What the server's side is doing, which only another connection can tell. */
  protected abstract activity(): Promise<Activity>;

  /** Called when the connection has ended, perhaps without the server's knowledge. */
  protected abstract abandon(): void;

  /** Call straight after the constructor. */
  protected logIn(): Promise<void> {
    let isAccepted = false;
    let hasGreeted = false;
    let isLoggedIn = false;
    this.#socket.once('connect', () => (isAccepted = true));
    this.#socket.once('data', (bytes) => (hasGreeted = bytes[3] === 0 && bytes[4] === PROTOCOL_VERSION));
    this.#driver.on('error', (error: Error) => {
      // A server that has greeted is the right one. With TLS, though, a refused certificate looks like a lost link.
      const isLost = isLoggedIn || (!this.ssl && hasGreeted && isBrokenLink(error));
      const toError = isLost ? statementError : connectError;
      this.#end(toError(Object.assign(error, { fatal: true }), this.#hostAndPort, isAccepted));
    });
    return new Promise((resolve, reject) => {
      this.#pending.add(reject);
      this.#driver.once('connect', () => {
        isLoggedIn = true;
        this.#driver.stream.on('data', () => this.#watchdog.onData());
        this.#pending.delete(reject);
        resolve();
      });
    });
  }

  get isOpen(): boolean {
    return this.#ended === undefined;
  }

  /** The rows of a small result, as text. */
  rows(sql: string): Promise<TextRow[]> {
    return this.#request((done) => this.#driver.query(sql, done as never));
  }

  /** The first value of a result. Undefined if it is null, or there is no row. */
  async value(sql: string): Promise<string | undefined> {
    return (await this.rows(sql)).at(0)?.[0] ?? undefined;
  }

  /** Runs a statement that gives no rows. */
  async run(sql: string, parameters: readonly (string | Buffer)[] = []): Promise<ResultSetHeader> {
    if (parameters.length === 0) {
      return this.#request((done) => this.#driver.query(sql, done as never), sql.length);
    }
    const size = parameters.reduce((sum, { length }) => sum + length, 0);
    return this.#prepared(sql, (statement) =>
      this.#request((done) => statement.execute(parameters, done), size),
    );
  }

  /** The columns that a statement would give, without running it. None if it cannot run for want of parameters. */
  describe(sql: string): Promise<FieldPacket[]> {
    return this.#prepared(sql, ({ columns, parameters }) =>
      Promise.resolve(parameters.length > 0 ? [] : columns),
    );
  }

  /** Reads a result in the binary protocol, which keeps every bit of a FLOAT, without a value made for any cell. */
  stream(sql: string, sinkFor: (fields: FieldPacket[]) => RowSink): Promise<void> {
    const read = (statement: Statement, done: Callback<void>): void => {
      const command = statement.execute([]).on('error', done);
      command.on('end', () => {
        this.#packets.mayShare = false;
        // The next statement's reply must not wait for this one's reader.
        this.#driver.stream.resume();
        done(undefined);
      });
      command.buildParserFromFields = (fields) => {
        const sink = this.#guarded(() => sinkFor(fields));
        this.#packets.mayShare = true;
        const next = ({ buffer, offset }: { buffer: Buffer; offset: number }): void =>
          this.#ended ? undefined : this.#guarded(() => sink?.(buffer, offset));
        return class {
          next = next;
        };
      };
    };
    return this.#prepared(sql, (statement) => this.#request((done) => read(statement, done)));
  }

  /** Sends a command whose reply has no end. `sink` may keep each packet. */
  subscribe(command: Buffer, sink: (bytes: Buffer) => void): Promise<never> {
    const driver = this.#driver;
    const buffer = Buffer.concat([Buffer.alloc(4), command]);
    const writeHeader = (): number => buffer.writeUInt32LE(command.length);
    return this.#request((done) => {
      const execute = (packet: ReplyPacket | undefined): boolean => {
        if (!packet) {
          driver._resetSequenceId();
          driver.writePacket({ buffer, length: () => buffer.length, writeHeader });
        } else if (packet.buffer[packet.offset] === 0) {
          sink(packet.buffer.subarray(packet.offset + 1, packet.end));
        } else {
          const error = packet.isError() ? packet.asError('utf8') : new Error('the server ended it');
          done(error, undefined as never);
        }
        return false;
      };
      driver.addCommand({ execute });
    });
  }

  /** Stops reading a stream's rows, once those received are used. The watchdog does not count the time until `resume`. */
  pause(): void {
    this.#watchdog.stop();
    this.#driver.stream.pause();
  }

  resume(): void {
    if (this.isOpen) {
      this.#watch();
      this.#driver.stream.resume();
    }
  }

  /** Ends the session at once, and with it any statement, transaction or lock. Those fail with `reason`. */
  close(reason?: Error): void {
    const isOrderly = this.isOpen && this.#pending.size === 0;
    if (isOrderly) {
      // Saying goodbye keeps the server from logging an aborted connection.
      this.#driver.end();
    }
    this.#end(reason ?? new ConnectionLost(this.#hostAndPort, 'it was closed'), isOrderly && !reason);
  }

  #guarded<Result>(work: () => Result): Result | undefined {
    try {
      return work();
    } catch (error) {
      this.#end(error as Error);
      return undefined;
    }
  }

  async #prepared<Result>(sql: string, use: (statement: Statement) => Promise<Result>): Promise<Result> {
    const prepare = (done: Callback<Statement>): unknown => this.#driver.prepare(sql, done as never);
    const statement = await this.#request(prepare, sql.length);
    try {
      return await use(statement);
    } finally {
      if (this.isOpen) {
        statement.close();
      }
    }
  }

  #request<Result>(send: (done: Callback<Result>) => void, sentBytes = 0): Promise<Result> {
    return new Promise((resolve, reject) => {
      if (this.#ended) {
        throw this.#ended;
      }
      this.#pending.add(reject);
      this.#watch(sentBytes);
      send((error, result) => {
        const failure = error ? statementError(error, this.#hostAndPort) : undefined;
        if (failure instanceof ConnectionLost) {
          this.#end(failure);
        }
        this.#pending.delete(reject);
        this.#watch();
        return failure ? reject(failure) : resolve(result);
      });
    });
  }

  #watch(sentBytes = 0): void {
    if (this.#pending.size > 0) {
      this.#watchdog.start(sentBytes);
    } else {
      this.#watchdog.stop();
    }
  }

  #end(error: Error, isOrderly = false): void {
    if (this.isOpen && !isOrderly) {
      this.abandon();
    }
    this.#ended ??= error;
    this.#watchdog.stop();
    this.signal.removeEventListener('abort', this.#abort);
    this.#driver.destroy();
    this.#socket.destroy();
    this.#pending.forEach((reject) => reject(error));
    this.#pending.clear();
  }
}
