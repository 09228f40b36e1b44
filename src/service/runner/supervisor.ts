// Runs in the process of a run. It forwards the engine's events to the service, and stops the run when told to.
import { EventEmitter, once } from 'node:events';
import type { ImportTask, RejectedRow, Supervisor, VarianceCurve } from '../../core/contracts/supervisor.js';
import type { SyncRows } from '../../core/errors.js';
import { tuneHeapGrowth } from '../../core/system/process-memory.js';
import type { Progress } from '../../engine/events.js';
import { noRows } from '../../engine/state/run-lease.js';
import { type FromRunner, KEPT_ITEMS, type RunStats } from './protocol.js';

const SHOWN_CHARACTERS = 2000;

function cut(text: string): string {
  return text.length > SHOWN_CHARACTERS ? `${text.slice(0, SHOWN_CHARACTERS)}…` : text;
}

export class RunSupervisor implements Supervisor {
  stop: (() => void) | undefined;
  readonly #controller = new AbortController();
  readonly #countReaders: Parameters<Supervisor['onRunStart']>[0][] = [];
  readonly #grants = new EventEmitter();
  #progress: Progress | undefined;
  #isCopying = false;
  readonly #counts = { bytes: 0, retries: 0, rejected: 0, slots: 0 };

  get signal(): AbortSignal {
    return this.#controller.signal;
  }

  /** Resolves when it is sent, or cannot be. */
  send(message: FromRunner): Promise<void> {
    return new Promise((resolve) => process.send?.(message, undefined, undefined, () => resolve()));
  }

  /** A run that is copying gets this long to reach a checkpoint. Any other has none to reach. */
  windDown(graceMs: number): void {
    this.stop = () => this.#controller.abort();
    setTimeout(this.stop, this.#isCopying ? graceMs : 0);
  }

  grant(slot: number): void {
    this.#grants.emit(String(slot));
  }

  /**
   * The row counts, summed over all members of a group. `kept` leaves out the rows that are staged and not yet
   * committed.
   */
  count(which: 'rows' | 'kept'): SyncRows {
    const members = this.#countReaders.map((readCounts) => readCounts());
    const rows = noRows();
    for (const name of Object.keys(rows) as (keyof SyncRows)[]) {
      rows[name] = members.reduce((sum, member) => sum + member[which][name], 0);
    }
    return rows;
  }

  figures(): RunStats {
    const rows = this.count('rows');
    const { bytes, retries } = this.#counts;
    const lag = this.#countReaders.at(-1)?.().lagSeconds;
    const shown: Omit<Progress, 'bytes'> | undefined =
      lag === undefined
        ? this.#progress
        : { phase: 'following', rows: rows.written + rows.deleted, total: Infinity };
    const progress = shown && {
      phase: shown.phase,
      rows: shown.rows,
      total: shown.total === Infinity ? null : shown.total,
      unit: shown.unit,
    };
    return { rows, bytes, retries, progress, lag_seconds: lag };
  }

  async whileCopying(work: () => Promise<void>): Promise<void> {
    this.#isCopying = true;
    await work().finally(() => {
      this.#isCopying = false;
      this.stop?.();
    });
  }

  onProgress(progress: Progress): void {
    tuneHeapGrowth(progress);
    this.#progress = progress;
  }

  onRunStart(readCounts: Parameters<Supervisor['onRunStart']>[0]): void {
    this.#countReaders.push(readCounts);
  }

  onBytes(bytes: number): void {
    this.#counts.bytes += bytes;
  }

  onRetry(): void {
    this.#counts.retries++;
  }

  onRejected(row: RejectedRow | undefined): void {
    // No row means that the list starts over. Only a group's first member clears it, so earlier members' rows stay.
    if (!row && this.#countReaders.length === 1) {
      this.#counts.rejected = 0;
      void this.send({ kind: 'rejected', row: null });
    } else if (row && this.#counts.rejected++ < KEPT_ITEMS) {
      void this.send({ kind: 'rejected', row: { ...row, reason: cut(row.reason), row: cut(row.row) } });
    }
  }

  onVariance(curve: VarianceCurve): void {
    void this.send({ kind: 'variance', curve });
  }

  onImport(task: ImportTask): void {
    void this.send({ kind: 'import', task });
  }

  async withImportSlot<Result>(
    server: string,
    signal: AbortSignal,
    work: () => Promise<Result>,
  ): Promise<Result> {
    const slot = this.#counts.slots++;
    try {
      void this.send({ kind: 'wants-slot', slot, server });
      await once(this.#grants, String(slot), { signal });
      return await work();
    } finally {
      void this.send({ kind: 'frees-slot', slot });
    }
  }
}
