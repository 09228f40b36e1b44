// Reads a store that pages by offset and has no snapshot: first its ids, and then the records that have them.
import type { CheckedBatch } from '../../core/contracts/bad-rows.js';
import type { PageSize } from '../paging.js';
import type { StoredRecord } from './layout.js';

/**
 * Gives each record once. `page` must give them in the order of insertion. A delete then moves unread ones behind the
 * offset, so a page counts only if it starts with one that was seen. No record that is there throughout is missed.
 */
export async function* listByOffset<Item extends Pick<StoredRecord, 'id'>>(
  limit: number,
  page: (offset: number, limit: number) => Promise<readonly Item[]>,
): AsyncGenerator<Item[]> {
  const seen = new Set<string>();
  for (let offset = 0; ;) {
    const items = await page(offset, limit);
    if (offset > 0 && !(items.length > 0 && seen.has(items[0].id))) {
      offset = Math.max(0, offset - (limit >> 1));
      continue;
    }
    const unseen = items.filter(({ id }) => !seen.has(id));
    unseen.forEach(({ id }) => seen.add(id));
    yield unseen;
    if (items.length <= 1) {
      return;
    }
    offset += items.length - 1;
  }
}

/** `get` gives the rows that some of the ids still have, or undefined if none has. */
export async function* readByIds(
  ids: readonly string[],
  size: PageSize,
  get: (ids: readonly string[]) => Promise<CheckedBatch | undefined>,
): AsyncGenerator<CheckedBatch> {
  for (let start = 0; start < ids.length;) {
    const end = start + size.rows;
    const found = await get(ids.slice(start, end));
    start = end;
    if (found) {
      size.note(found.batch);
      yield found;
    }
  }
}
