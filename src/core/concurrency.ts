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

/** Work starts in the order of the calls: some side by side, and some alone. It must not wait for a turn of its own. */
export class Turns {
  readonly #beside = new Set<Promise<unknown>>();
  #lastAlone: Promise<unknown> = Promise.resolve();

  besideOthers<Result>(work: () => Promise<Result>): Promise<Result> {
    const done = this.#lastAlone.then(work);
    const leave = (): boolean => this.#beside.delete(done);
    this.#beside.add(done);
    done.then(leave, leave);
    return done;
  }

  /** Runs once the work before it has ended, and holds up the work after it. */
  alone<Result>(work: () => Promise<Result>): Promise<Result> {
    const ignore = (): void => undefined;
    const done = Promise.allSettled([this.#lastAlone, ...this.#beside]).then(work);
    this.#lastAlone = done.then(ignore, ignore);
    return done;
  }
}
