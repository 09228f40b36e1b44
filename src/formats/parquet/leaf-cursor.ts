// Cuts one leaf's pages at row boundaries, which pages need not respect.
import type { LeafRows } from './assemble.js';
import { Levels } from './levels.js';
import { checkItems, LimitExceeded, MAX_PAGE_BYTES } from './limits.js';
import type { Page } from './pages.js';
import type { Leaf } from './tree.js';
import { joinValues, lengthOfValues, type ValueSpan, widthOf } from './values.js';

/** What a value of any length takes beside its bytes, null or not. */
const OFFSET_BYTES = 4;

export class LeafCursor {
  /** The page that the next row starts in, and those that have been looked at after it. */
  readonly #held: Page[] = [];
  readonly #width: number;
  #run = 0;
  #value = 0;

  constructor(
    private readonly leaf: Leaf,
    private readonly pages: AsyncIterator<Page>,
  ) {
    this.#width = widthOf(leaf.element);
  }

  /** How many of the next `rows` to take: all, or as far as the one that passes `maxBytes`. */
  async fit(rows: number, maxBytes: number): Promise<number> {
    const width = this.#width;
    if (this.leaf.rep === 0 && width > 0 && width <= maxBytes) {
      return Math.min(rows, Math.ceil(maxBytes / width));
    }
    let [started, bytes, rowStart, items] = [0, 0, 0, 0];
    for (let place = 0; place < this.#held.length || (await this.#fetch()); place++) {
      const { levels, values } = this.#held[place];
      let value = place === 0 ? this.#value : 0;
      for (let run = place === 0 ? this.#run : 0; run < levels.counts.length; run++) {
        const [startsRows, isPresent] = [levels.reps[run] === 0, levels.defs[run] === this.leaf.def];
        const step = startsRows ? 1 : levels.counts[run];
        for (let left = levels.counts[run]; left > 0; left -= step) {
          if (startsRows && (started === rows || bytes > maxBytes)) {
            return started;
          }
          started += Number(startsRows);
          rowStart = startsRows ? bytes : rowStart;
          // A list may go on over many pages.
          items = startsRows ? 1 : items + step;
          checkItems(items);
          bytes += step * (width || OFFSET_BYTES);
          bytes += width === 0 && isPresent ? lengthOfValues(values, value, (value += step)) : 0;
          if (bytes - rowStart > MAX_PAGE_BYTES) {
            throw new LimitExceeded('a value takes more than 1 GiB, the limit', 'split it over several rows');
          }
        }
      }
    }
    return rows;
  }

  /** Gives fewer rows only when the chunk ends. */
  async take(rows: number): Promise<LeafRows> {
    const levels = new Levels();
    const spans: ValueSpan[] = [];
    let left = rows;
    while (this.#held.length > 0 || (await this.#fetch())) {
      const [page] = this.#held;
      const { reps, defs, counts } = page.levels;
      const start = this.#value;
      for (; this.#run < counts.length; this.#run++) {
        const run = this.#run;
        const count = reps[run] === 0 ? Math.min(counts[run], left) : counts[run];
        left -= reps[run] === 0 ? count : 0;
        levels.add(reps[run], defs[run], count);
        this.#value += defs[run] === this.leaf.def ? count : 0;
        if ((counts[run] -= count) > 0) {
          break;
        }
      }
      spans.push({ page: page.values, start, end: this.#value });
      if (this.#run < counts.length) {
        break;
      }
      this.#held.shift();
      [this.#run, this.#value] = [0, 0];
    }
    return { levels, values: joinValues(spans, this.#width) };
  }

  async #fetch(): Promise<boolean> {
    const next = await this.pages.next();
    return !next.done && this.#held.push(next.value) > 0;
  }
}
