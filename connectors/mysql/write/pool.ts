import type { RunContext } from 'vecferry/connector';
import { ConnectionLost } from '../errors.js';
import type { Server, Session } from '../session.js';

const CLEAN_UP_MS = 5000;

/** Lends sessions, and opens more as they are needed. */
export class Pool {
  readonly server: Server;
  readonly #idle: Session[];
  readonly #all = new Set<Session>();

  constructor(
    private readonly first: Session,
    readonly context: RunContext,
  ) {
    this.server = first.server;
    this.#idle = [first];
    this.#all.add(first);
  }

  /** A session that is the caller's until it or the pool is closed. */
  async take(): Promise<Session> {
    const session = this.#idle.pop() ?? (await this.first.another('write'));
    if (!session.isOpen) {
      this.#all.delete(session);
      return this.take();
    }
    this.#all.add(session);
    return session;
  }

  /** After a failure the session is closed, which rolls back whatever `work` left open. */
  async use<Result>(work: (session: Session) => Promise<Result>): Promise<Result> {
    const session = await this.take();
    try {
      const result = await work(session);
      this.#idle.push(session);
      return result;
    } catch (error) {
      this.#all.delete(session);
      session.close();
      if (error instanceof ConnectionLost) {
        // What broke one link may have broken the idle ones, and each would take its time to show it.
        this.#idle.splice(0).forEach((idle) => idle.close());
      }
      throw error;
    }
  }

  retry<Result>(work: (session: Session, inDoubt: boolean) => Promise<Result>): Promise<Result> {
    return this.context.retry(({ inDoubt }) => this.use((session) => work(session, inDoubt)));
  }

  /** Closes the pool, which frees its locks, and then runs one more statement, even if the run was cancelled. */
  async runLast(sql: string): Promise<void> {
    this.close();
    const session = await this.first.another('write', AbortSignal.timeout(CLEAN_UP_MS));
    await session.run(sql).finally(() => session.close());
  }

  close(): void {
    this.#all.forEach((session) => session.close());
  }
}
