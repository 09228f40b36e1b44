/** The numbers from 0 to `count` (exclusive) that pass the test. */
export function indexesWhere(count: number, test: (index: number) => boolean): number[] {
  const found: number[] = [];
  for (let index = 0; index < count; index++) {
    if (test(index)) {
      found.push(index);
    }
  }
  return found;
}

/** The numbers from 0 to `count` (exclusive). */
export function range(count: number): number[] {
  return indexesWhere(count, () => true);
}
