// Finds what the target holds under given keys, by fetching them or, once that is cheaper, by reading all of it back.
import type { StoredRows } from '../../../core/contracts/target.js';
import { DONE, DOUBT, Entries } from '../../ledger/entries.js';
import { Ledger } from '../../ledger/ledger.js';
import { keysOf, rowEntries } from '../../ledger/row-entries.js';
import type { OpenTarget } from '../../prepare.js';

/** One look-up by key is taken to cost as much as reading back this many rows. */
const ROWS_PER_FETCH = 20_000;

/** Ask for each key once, before the run writes to it, since an answer may come from an earlier reading. */
export class TargetRows {
  #fetches = 0;
  #count: Promise<number | undefined> | undefined;
  /** All of the target's rows, once that has become cheaper than fetching. */
  #all: Ledger | undefined;

  constructor(
    private readonly target: OpenTarget,
    private readonly signal: AbortSignal,
  ) {}

  /** An entry for each of `wanted`: DONE with the stored row's hash, GONE, or DOUBT where copies of it differ. */
  async find(wanted: Entries): Promise<Entries> {
    const { plan } = this.target;
    if (wanted.length === 0) {
      return new Entries();
    }
    if (plan.fetch && (await this.#isFetchingCheaper())) {
      using fetched = await this.#index(plan.fetch(keysOf(wanted, this.target.keySchema)));
      return fetched.findAll(wanted);
    }
    this.#all ??= await this.#index(plan.readBack());
    return this.#all.findAll(wanted);
  }

  close(): void {
    this.#all?.close();
  }

  readonly [Symbol.dispose] = (): void => this.close();

  async #isFetchingCheaper(): Promise<boolean> {
    if (++this.#fetches <= 2) {
      return true;
    }
    this.#count ??= this.target.plan.countRows?.(false);
    return this.#fetches * ROWS_PER_FETCH < ((await this.#count) ?? Infinity);
  }

  async #index(stored: AsyncIterable<StoredRows>): Promise<Ledger> {
    const index = new Ledger();
    try {
      for await (const { batch, badRows } of stored) {
        this.signal.throwIfAborted();
        const entries = rowEntries(batch, this.target.key ?? [], true, this.target.plan.tolerances);
        for (let row = 0; row < entries.length; row++) {
          const earlier = index.find(entries, row);
          const isSure = (!earlier.exists || earlier.matches(entries, row)) && !badRows?.has(row);
          index.put(entries, row, isSure ? DONE : DOUBT, false, earlier.state);
        }
        await index.flushIfFull();
      }
      return index;
    } catch (error) {
      index.close();
      throw error;
    }
  }
}
