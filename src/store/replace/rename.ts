// Staging for a store that can rename: the old collection moves aside, the new one takes its name, and the old one goes.
import { randomBytes } from 'node:crypto';
import type { RunContext } from '../../core/contracts/context.js';
import { messageOf, TransientError } from '../../core/errors.js';
import type { Staging } from '../driver.js';

/** Each method tries once. */
export interface Renamer {
  /** Starts the names of all staged collections for this target, and of no other. */
  readonly prefix: string;
  /** The collections beside the target, and the target. */
  list(): Promise<string[]>;
  /** A text that stays with a collection when it is renamed. Undefined if it is absent, or the store has none. */
  idOf(name: string): Promise<string | undefined>;
  /** Renames each `[from, to]` in order, and all at once if the store can. */
  rename(moves: readonly (readonly [string, string])[]): Promise<void>;
  /** An absent collection is no error. With `isLast`, the run may have been cancelled, so its signal is no use. */
  drop(name: string, isLast?: boolean): Promise<void>;
  /** Keeps other runs from replacing the target until this one ends. Throws if one is. */
  lock?(): Promise<void>;
  /** Runs `work` unless another run holds that lock. Without it, only `replace` clears leftovers. */
  whileIdle?(work: () => Promise<void>): Promise<void>;
}

const asideOf = (staged: string): string => staged.replace(/_new$/, '_old');

export class RenameStaging implements Staging {
  constructor(
    private readonly target: string,
    private readonly store: Renamer,
    private readonly context: RunContext,
    readonly definition: Staging['definition'],
  ) {}

  /**
   * For a store that renames one collection at a time; call it when the target is absent. If a run died between the two
   * renames, this makes the second and answers true. The new collection had been checked by then.
   */
  async finishSwitch(): Promise<boolean> {
    const { target, context } = this;
    const left = await context.retry(() => this.#leftovers());
    const staged = left.find((name) => name.endsWith('_new') && left.includes(asideOf(name)));
    if (staged === undefined) {
      return false;
    }
    const outcome = context.readOnly
      ? `the next sync gives that name to ${staged}`
      : 'the new rows have that name now';
    if (!context.readOnly) {
      await this.publish(staged);
    }
    context.warn(`a run in mode replace was cut off after it moved ${target} aside; ${outcome}`);
    return !context.readOnly;
  }

  begin(): Promise<string> {
    return this.context.retry(async () => {
      await this.store.lock?.();
      await this.#dropLeftovers();
      return `${this.store.prefix}${randomBytes(4).toString('hex')}_new`;
    });
  }

  takeOver(name: string): Promise<boolean> {
    return this.context.retry(async () => {
      await this.store.lock?.();
      const isThere = (await this.#leftovers()).includes(name);
      if (isThere) {
        await this.#dropLeftovers(name);
      }
      return isThere;
    });
  }

  async commitId(name: string): Promise<string | undefined> {
    const id = await this.context.retry(() => this.store.idOf(name));
    return id && `1.${name.slice(this.store.prefix.length, -'_new'.length)}.${id}`;
  }

  async publish(name: string, onRefused?: () => void): Promise<void> {
    const { target, store, context } = this;
    const aside = asideOf(name);
    let hadTarget: boolean | undefined;
    let isInDoubt = false;
    try {
      await context.retry(async ({ inDoubt }) => {
        isInDoubt ||= inDoubt;
        const names = await store.list();
        hadTarget ??= names.includes(target);
        if (!inDoubt || names.includes(name) || (hadTarget && !names.includes(aside))) {
          await store.rename([...(names.includes(target) ? [[target, aside] as const] : []), [name, target]]);
        }
      });
    } catch (error) {
      // A store that renames one collection at a time may have refused only the second.
      const isAnswer = !isInDoubt && !(error instanceof TransientError && error.mayHaveApplied);
      const names: string[] = isAnswer && !context.signal.aborted ? await store.list().catch(() => []) : [];
      if (names.includes(name) && !names.includes(aside)) {
        onRefused?.();
      }
      throw error;
    }
    await store
      .drop(aside)
      .catch((error: unknown) => context.warn(`the old rows are still in ${aside}: ${messageOf(error)}`));
  }

  wasPublished(commitId: string): Promise<boolean> {
    const { target, store, context } = this;
    const [, run, id] = /^1\.([\da-f]{8})\.(.+)$/.exec(commitId) ?? [];
    return context.retry(async () => {
      const isPublished = Boolean(id) && (await store.idOf(target)) === id;
      if (isPublished && !context.readOnly) {
        await store.drop(`${store.prefix}${run}_old`);
      }
      return isPublished;
    });
  }

  async discard(name: string, isKept: boolean): Promise<void> {
    if (!isKept) {
      await this.store.drop(name, true);
    }
  }

  async clear(): Promise<void> {
    if (this.store.whileIdle && (await this.#leftovers()).length > 0) {
      await this.store.whileIdle(() => this.#dropLeftovers());
    }
  }

  async #leftovers(): Promise<string[]> {
    return (await this.store.list()).filter((name) => name.startsWith(this.store.prefix));
  }

  async #dropLeftovers(kept?: string): Promise<void> {
    for (const name of (await this.#leftovers()).filter((other) => other !== kept)) {
      await this.store.drop(name);
      this.context.info(`dropped ${name}, which an earlier run left`);
    }
  }
}
