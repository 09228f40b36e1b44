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
