/**
 * Starts reading `items` at once and stays up to `depth` items ahead of the consumer. An error surfaces in
 * its place in the order. Always iterate the result or call its `return`, which waits for reads in flight.
 */
export function readAhead<Item>(
  items: AsyncIterable<Item>,
  depth: number,
): Required<AsyncIterableIterator<Item>> {
  const iterator = items[Symbol.asyncIterator]();
  const pending: Promise<IteratorResult<Item>>[] = [];
  let last: Promise<unknown> = Promise.resolve();
  let closed = false;

  const request = (): void => {
    const next = last.then(() => (closed ? { done: true as const, value: undefined } : iterator.next()));
    last = next.catch(() => undefined);
    pending.push(next);
  };
  const close = async (): Promise<IteratorResult<Item>> => {
    closed = true;
    await last;
    await iterator.return?.();
    return { done: true, value: undefined };
  };

  while (pending.length < depth) {
    request();
  }
  return {
    next(): Promise<IteratorResult<Item>> {
      request();
      return pending.shift() as Promise<IteratorResult<Item>>;
    },
    return: close,
    throw: close,
    [Symbol.asyncIterator](): AsyncIterableIterator<Item> {
      return this;
    },
  };
}
