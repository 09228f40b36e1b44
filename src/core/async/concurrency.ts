/** Runs `work` on a few items at a time. After a failure it starts no more, and throws once all have settled. */
export async function forEachLimited<Item>(
  items: readonly Item[],
  work: (item: Item, index: number) => Promise<unknown>,
  limit = 8,
): Promise<void> {
  let next = 0;
  const failures: unknown[] = [];
  const worker = async (): Promise<void> => {
    while (next < items.length && failures.length === 0) {
      const index = next++;
      await work(items[index], index).catch((error: unknown) => failures.push(error));
    }
  };
  await Promise.all(Array.from({ length: limit }, worker));
  if (failures.length > 0) {
    throw failures[0];
  }
}

/** Work starts in the order of the calls. It is not re-entrant: work that holds the lock must not ask for it again. */
export class ReadWriteLock {
  readonly #shared = new Set<Promise<unknown>>();
  #lastExclusive: Promise<unknown> = Promise.resolve();

  shared<Result>(work: () => Promise<Result>): Promise<Result> {
    const done = this.#lastExclusive.then(work);
    const leave = (): boolean => this.#shared.delete(done);
    this.#shared.add(done);
    done.then(leave, leave);
    return done;
  }

  /** Runs once the work before it has ended, and holds up the work after it. */
  exclusive<Result>(work: () => Promise<Result>): Promise<Result> {
    const ignore = (): void => undefined;
    const done = Promise.allSettled([this.#lastExclusive, ...this.#shared]).then(work);
    this.#lastExclusive = done.then(ignore, ignore);
    return done;
  }
}
