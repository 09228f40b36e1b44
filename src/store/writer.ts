// Chooses between insert and upsert, so that each key is stored once whatever is retried.
import type { RecordBatch } from '../core/arrow.js';
import type { Attempt, RunContext } from '../core/contracts/context.js';
import type { Backlog, TargetInput, Writer } from '../core/contracts/target.js';
import { failed } from '../core/errors.js';
import { formatCount, formatRows } from '../core/text/units.js';
import type { Design, RowWriter, TargetDriver } from './driver.js';

/** One job's plan for one store. */
export interface Planned {
  readonly driver: TargetDriver;
  readonly design: Design;
  readonly input: TargetInput;
  readonly context: RunContext;
}

export class StoreWriter implements Writer {
  readonly maxConcurrency: number;
  readonly isLasting: boolean;
  readonly backlog: Backlog | undefined;
  #written = 0;
  readonly #inserted = new WeakSet<RecordBatch>();
  /** Inserts that went unanswered. Where keys are not unique, one could still land after its retry. */
  readonly #unconfirmed = new Set<RecordBatch>();

  /** `isNew`: this run created the collection, so no key is there unless the run sent it. */
  constructor(
    private readonly planned: Planned,
    private readonly rows: RowWriter,
    private isNew: boolean,
  ) {
    this.maxConcurrency = rows.maxConcurrency;
    this.isLasting = rows.isLasting ?? true;
    this.backlog = rows.backlog;
  }

  async write(batch: RecordBatch, { inDoubt }: Attempt): Promise<void> {
    if (inDoubt && this.#inserted.has(batch) && !this.planned.driver.hasUniqueKeys) {
      this.#unconfirmed.add(batch);
    }
    if (this.rows.insert && this.#mayInsert(batch, inDoubt)) {
      this.#inserted.add(batch);
      await this.rows.insert(batch);
    } else {
      await this.rows.upsert(batch);
    }
    this.#written += batch.numRows;
  }

  delete(keys: RecordBatch): Promise<void> {
    return this.rows.delete(keys);
  }

  async finish(): Promise<void> {
    await this.rows.settle?.();
    if (this.isNew || this.#unconfirmed.size > 0) {
      await this.#checkCount();
    }
    this.expectAnyKey();
  }

  /** From now on a key may come again, and others' rows may be there. */
  expectAnyKey(): void {
    this.isNew = false;
  }

  /** An insert is cheaper than an upsert in most stores. Throws where neither would be safe. */
  #mayInsert(batch: RecordBatch, inDoubt: boolean): boolean {
    const { driver, design, input } = this.planned;
    if (design.isKeyed) {
      // In mode append the engine sends only keys that it found absent.
      const isAbsent = this.isNew || (input.mode === 'append' && driver.hasUniqueKeys);
      return isAbsent && !inDoubt && this.#unconfirmed.size === 0;
    }
    if (inDoubt && !input.atLeastOnce) {
      throw failed(
        `${driver.label} may or may not have stored ${formatRows(batch.numRows)}, and with no key, sending them again could double them`,
        input.mode === 'replace'
          ? `${driver.name} is as it was; run the same command again`
          : 'run the same command again, which counts the rows to see whether they arrived',
      );
    }
    return true;
  }

  async #checkCount(): Promise<void> {
    const { driver, design, input, context } = this.planned;
    const written = this.#written;
    let count = await this.rows.count?.();
    if (design.isKeyed && (count ?? 0) > written && this.#unconfirmed.size > 0) {
      for (const batch of this.#unconfirmed) {
        await context.retry(() => this.rows.upsert(batch));
      }
      count = await this.rows.count?.();
    }
    this.#unconfirmed.clear();
    if (!this.isNew || count === undefined || count === written) {
      return;
    }
    // By its marks, the engine notices a concurrent run, and mends the keys that the two have doubled.
    const isShared = async (): Promise<boolean> =>
      input.mode !== 'replace' && Boolean((await driver.marks?.read())?.size);
    if (count < written || !(design.isKeyed ? await isShared() : input.atLeastOnce)) {
      throw failed(
        `${formatRows(written)} were written to the new collection ${driver.name}, but it counts ${formatCount(count)}`,
        'check whether something else writes to it, then run sync again and verify',
      );
    }
  }
}
