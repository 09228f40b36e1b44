// Tells a stalled link from a long statement: both are silent, but only for one is the server at work.
import { setTimeout as sleep } from 'node:timers/promises';
import { formatSeconds } from 'vecferry/connector';

/** What the server says of a session when it is asked on another connection. */
export type Activity = 'working' | 'waiting' | 'unknown';

const QUIET_MS = 20_000;
const UNEXPLAINED_MS = 120_000;
const MAX_TIMER_MS = 2 ** 31 - 1;
/** The slowest link that is expected. The server looks idle until it has a whole statement. */
const SENT_BYTES_PER_MS = 32;
/** The wait for an answer that was on its way when the server was asked. */
const GRACE_MS = 1000;

export class Watchdog {
  #quiet: NodeJS.Timeout | undefined;
  #deadline: NodeJS.Timeout | undefined;
  /** Counts the times that a silence ended. */
  #silences = 0;

  /** `timeoutMs` limits any silence. Without it, only one in which the server is not seen at work has a limit. */
  constructor(
    private readonly timeoutMs: number | undefined,
    private readonly ask: () => Promise<Activity>,
    private readonly giveUp: (reason: string) => void,
  ) {}

  /** Starts to wait for the answer to a request of this size. */
  start(sentBytes = 0): void {
    this.stop();
    const limitMs = Math.min(this.timeoutMs || UNEXPLAINED_MS, MAX_TIMER_MS);
    this.#deadline = setTimeout(() => this.giveUp(`no answer in ${formatSeconds(limitMs / 1000)}`), limitMs);
    this.#quiet = setTimeout(() => void this.#check(), QUIET_MS + Math.floor(sentBytes / SENT_BYTES_PER_MS));
  }

  /** Call when bytes have arrived. */
  onData(): void {
    this.#silences++;
    this.#quiet?.refresh();
    this.#deadline?.refresh();
  }

  stop(): void {
    this.#silences++;
    clearTimeout(this.#quiet);
    clearTimeout(this.#deadline);
    this.#quiet = undefined;
    this.#deadline = undefined;
  }

  async #check(): Promise<void> {
    const silence = this.#silences;
    const activity = await this.ask();
    if (activity === 'waiting') {
      await sleep(GRACE_MS, undefined, { ref: false });
    }
    if (silence !== this.#silences) {
      return;
    }
    if (activity === 'waiting') {
      this.giveUp('the link has stalled');
      return;
    }
    if (activity === 'working' && !this.timeoutMs) {
      this.#deadline?.refresh();
    }
    this.#quiet?.refresh();
  }
}
