// An index of a join's right side by key. It holds only hashes and row ids, some 60 bytes for each row.
import { getOrMake } from '../../core/collections/maps.js';
import { NumberList } from '../../core/collections/number-list.js';
import { TextNumbers } from '../../core/collections/text-numbers.js';
import { describeBadRow } from '../../core/contracts/bad-rows.js';
import type { RowAccess } from '../../core/contracts/row-access.js';
import { invalid, VecferryError } from '../../core/errors.js';
import { formatCount } from '../../core/text/units.js';
import { describeKey } from '../../sql/join-keys.js';
import { keyPartsReader, keyText } from './keys.js';

export const MAX_ROWS = 30_000_000;
const NONE = -1;

function checkSize(rows: number, display: string): void {
  if (rows > MAX_ROWS) {
    throw invalid(
      `${display} has more than ${formatCount(MAX_ROWS)} rows, the most that a join can index`,
      'narrow it with where, or copy it to Parquet, which tells its size ahead, so that a query does the join',
    );
  }
}

export class KeyIndex {
  /** The first key that more than one row has. */
  repeated: string | undefined;
  readonly #keys = new TextNumbers();
  /** By a key's number: the first row that has it. */
  readonly #firsts = new NumberList();
  /** By a key's first row: the others. Most joins have none. */
  readonly #others = new Map<number, number[]>();
  #ids = new BigUint64Array(1024);
  #rows = 0;
  #maxMatches = 1;

  static async build(
    access: RowAccess,
    names: readonly string[],
    display: string,
    signal: AbortSignal,
  ): Promise<KeyIndex> {
    const index = new KeyIndex();
    for await (const { batch, badRows, ids } of access.list(names)) {
      signal.throwIfAborted();
      checkSize(index.#rows + ids.length, display);
      for (const bad of badRows.values()) {
        throw new VecferryError('stopped', `${display}: ${describeBadRow(bad)}`, { hint: bad.remedy });
      }
      const readKey = keyPartsReader(batch, names);
      ids.forEach((id, row) => index.#add(readKey(row), id, names));
    }
    return index;
  }

  /** The most rows that one key has. */
  get maxMatches(): number {
    return this.#maxMatches;
  }

  /** The ids of the rows with this key, in the right side's order. */
  find(parts: readonly string[]): bigint[] {
    const number = this.#keys.find(keyText(parts));
    const first = number === NONE ? NONE : this.#firsts.at(number);
    return first === NONE ? [] : [first, ...(this.#others.get(first) ?? [])].map((row) => this.#ids[row]);
  }

  /** The ids of up to `count` rows, evenly spaced. */
  sampleIds(count: number): bigint[] {
    const length = Math.min(count, this.#rows);
    return Array.from({ length }, (_, place) => this.#ids[Math.floor(((place + 0.5) * this.#rows) / length)]);
  }

  /** A null key matches nothing, as in SQL. */
  #add(parts: readonly string[] | null, id: bigint, names: readonly string[]): void {
    if (!parts) {
      return;
    }
    if (this.#rows === this.#ids.length) {
      const grown = new BigUint64Array(2 * this.#rows);
      grown.set(this.#ids);
      this.#ids = grown;
    }
    const row = this.#rows++;
    const number = this.#keys.add(keyText(parts));
    this.#ids[row] = id;
    if (number === this.#firsts.length) {
      this.#firsts.push(row);
      return;
    }
    const first = this.#firsts.at(number);
    const others = getOrMake(this.#others, first, () => []);
    this.#maxMatches = Math.max(this.#maxMatches, 1 + others.push(row));
    this.repeated ??= describeKey(names, parts);
  }
}
