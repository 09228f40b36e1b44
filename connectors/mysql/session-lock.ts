// Finds a session from another connection, by a lock of a random name that it holds. A connection's number would
// not do: after a restart, or behind a proxy, it may be somebody else's.
import { randomBytes } from 'node:crypto';
import type { Connection } from './connection.js';
import { unlessRefused } from './errors.js';
import type { Activity } from './watchdog.js';

const WAITS_FOR_CLIENT = /^Sleep|(Sending to|Receiving from) client|(Writing to|Reading from) net/;

/** By account and server, the sessions whose link was lost. The server may not know, and keep their locks for hours. */
const abandoned = new Map<string, Set<string>>();

export class SessionLock {
  readonly #name = `vecferry_${randomBytes(16).toString('hex')}`;
  #isHeld = false;

  constructor(private readonly account: string) {}

  /** Takes the lock, and kills the account's abandoned sessions. Call it on the session's own connection. */
  async acquire(connection: Connection): Promise<void> {
    const taken = await connection.value(`SELECT GET_LOCK('${this.#name}', 0)`).catch(unlessRefused);
    this.#isHeld = taken === '1';
    const names = abandoned.get(this.account);
    for (const name of [...(names ?? [])]) {
      const holder = await connection.value(`SELECT IS_USED_LOCK('${name}')`);
      if (holder !== undefined) {
        await connection.run(`KILL ${Number(holder)}`).catch(unlessRefused);
      }
      names?.delete(name);
    }
  }

  abandon(): void {
    if (this.#isHeld) {
      abandoned.set(this.account, (abandoned.get(this.account) ?? new Set<string>()).add(this.#name));
    }
  }

  /** What the session is doing. Call it on another connection to the server: every account may see its own sessions. */
  async activity(connection: Connection): Promise<Activity> {
    if (!this.#isHeld) {
      return 'unknown';
    }
    const holder = await connection.value(`SELECT IS_USED_LOCK('${this.#name}')`);
    if (holder === undefined) {
      return 'waiting';
    }
    const sql = `SELECT COMMAND, STATE FROM information_schema.PROCESSLIST WHERE ID = ${Number(holder)}`;
    const doing = (await connection.rows(sql)).at(0);
    if (!doing) {
      return 'unknown';
    }
    return WAITS_FOR_CLIENT.test(doing.join()) ? 'waiting' : 'working';
  }
}
