import type { RunContext } from 'vecferry/connector';
import type { Connection } from '../connection.js';
import { ConnectionLost } from '../errors.js';
import type { Server, Session } from '../session.js';

const CLEAN_UP_MS = 5000;

/** Lends connections, and opens more as they are needed. */
export class Pool {
  readonly server: Server;
  readonly #idle: Connection[];
  readonly #all = new Set<Connection>();

  constructor(
    first: Session,
    private readonly openSession: (signal: AbortSignal) => Promise<Session>,
    readonly context: RunContext,
  ) {
    this.server = first.server;
    this.#idle = [first.connection];
    this.#all.add(first.connection);
  }

  /** A connection that is the caller's until it or the pool is closed. */
  async take(): Promise<Connection> {
    const connection = this.#idle.pop() ?? (await this.openSession(this.context.signal)).connection;
    if (!connection.isOpen) {
      this.#all.delete(connection);
      return this.take();
    }
    this.#all.add(connection);
    return connection;
  }

  /** After a failure the connection is closed, which rolls back whatever `work` left open. */
  async use<Result>(work: (connection: Connection) => Promise<Result>): Promise<Result> {
    const connection = await this.take();
    try {
      const result = await work(connection);
      this.#idle.push(connection);
      return result;
    } catch (error) {
      this.#all.delete(connection);
      connection.close();
      if (error instanceof ConnectionLost) {
        // What broke one link may have broken the idle ones, and each would take its time to show it.
        this.#idle.splice(0).forEach((idle) => idle.close());
      }
      throw error;
    }
  }

  retry<Result>(work: (connection: Connection, inDoubt: boolean) => Promise<Result>): Promise<Result> {
    return this.context.retry(({ inDoubt }) => this.use((connection) => work(connection, inDoubt)));
  }

  /** Closes the pool, which frees its locks, and then runs one more statement, even if the run was cancelled. */
  async runLast(sql: string): Promise<void> {
    this.close();
    const { connection } = await this.openSession(AbortSignal.timeout(CLEAN_UP_MS));
    await connection.run(sql).finally(() => connection.close());
  }

  close(): void {
    this.#all.forEach((connection) => connection.close());
  }
}
