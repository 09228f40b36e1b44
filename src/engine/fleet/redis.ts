// The connections to the queue's Redis, and the roster of the workers that use it.
import { createRequire } from 'node:module';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Redis, RedisOptions } from 'ioredis';
import type { QueueAddress } from '../../core/contracts/job.js';
import { failed, invalid, messageOf } from '../../core/errors.js';
import { QUEUE_NAME } from './protocol.js';

// With `import`, Node would first search each file of these packages for exports, which takes half as long again.
const require = createRequire(import.meta.url);
const ioredis = require('ioredis') as typeof import('ioredis');
export const bullmq = require('bullmq') as typeof import('bullmq');

const ROSTER = `${QUEUE_NAME}:workers`;
const CONNECT_MS = 5000;
/** Longer than BullMQ's blocking reads, which take up to 10 s. */
const SILENCE_MS = 15_000;
const CLOSE_MS = 1000;

/** Once open, it replaces a connection that is lost or leaves a command unanswered, and resends its commands. */
export class QueueServer {
  readonly client: Redis;
  readonly display: string;
  /** The server's time and its workers when the connection was opened. */
  atConnect = { since: 0, workers: [] as string[] };
  /** Every connection, including those that BullMQ makes for its blocking calls. */
  readonly #clients: Redis[] = [];
  #lastError: unknown;

  private constructor({ url, display }: QueueAddress) {
    this.display = display;
    this.client = this.#track(
      new ioredis.Redis(url, {
        lazyConnect: true,
        connectTimeout: CONNECT_MS,
        socketTimeout: SILENCE_MS,
        // A connection that is blocked in a read would keep the process alive for two more seconds.
        disconnectTimeout: 0,
        keepAlive: 10_000,
        maxRetriesPerRequest: null,
        retryStrategy: (tries) => Math.min(100 * tries, 1000),
      }),
    );
  }

  static async open(address: QueueAddress): Promise<QueueServer> {
    const server = new QueueServer(address);
    const connected = server.client.connect().then(async () => {
      server.atConnect = { since: await server.now(), workers: await server.workers() };
    });
    const error = await Promise.race([
      connected.then(
        () => server.#lastError,
        (thrown: unknown) => server.#lastError ?? thrown,
      ),
      sleep(CONNECT_MS, new Error('it does not answer as Redis does'), { ref: false }),
    ]);
    if (error === undefined) {
      return server;
    }
    await server.close();
    const cause = messageOf(error).replace(
      /.*(EPIPE|ECONNRESET).*/,
      'what listens there hangs up, and may not be Redis',
    );
    const message = `cannot reach the queue ${address.display}: ${cause || 'connection refused'}`;
    throw /NOAUTH|WRONGPASS|NOPERM|DB index/.test(message)
      ? invalid(message, 'check the password and the database, as in redis://:password@host:6379/0')
      : failed(message, 'check the address, and that Redis is running');
  }

  /** In milliseconds, by the server's clock, which the run and all workers share. */
  async now(): Promise<number> {
    const [seconds, microseconds] = await this.client.time();
    return 1000 * Number(seconds) + Math.floor(Number(microseconds) / 1000);
  }

  /** A worker that is killed or frozen drops off the roster when its lease ends. */
  async signIn(worker: string, leaseMs: number): Promise<void> {
    const now = await this.now();
    await this.client
      .multi()
      .zremrangebyscore(ROSTER, 0, now)
      .zadd(ROSTER, now + leaseMs, worker)
      .exec();
  }

  async signOut(worker: string): Promise<void> {
    await this.client.zrem(ROSTER, worker);
  }

  async workers(): Promise<string[]> {
    return this.client.zrangebyscore(ROSTER, await this.now(), '+inf');
  }

  /** Waits briefly for `lastCommands`, which never end if the server is down, and then disconnects. */
  async close(lastCommands?: Promise<unknown>): Promise<void> {
    await Promise.race([lastCommands?.catch(() => undefined), sleep(CLOSE_MS, undefined, { ref: false })]);
    this.#clients.forEach((client) => client.disconnect());
  }

  #track(client: Redis): Redis {
    const duplicate = client.duplicate.bind(client);
    this.#clients.push(client.on('error', (error) => (this.#lastError = error)));
    return Object.assign(client, { duplicate: (options?: RedisOptions) => this.#track(duplicate(options)) });
  }
}
