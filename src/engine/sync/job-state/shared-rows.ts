// The rows that two jobs both hold. The stored row cannot tell whose it is when both would write the same values, so
// each job lists such rows in its mark, and a job leaves a row in place for as long as another lists it.
import { xxh64 } from '@node-rs/xxhash';
import { asBuffer } from '../../../core/columnar/column.js';
import { type Entries, ID_WORDS, WORDS } from '../../ledger/entries.js';

const MAX_LISTED = 1000;
const NAME_LENGTH = 8;

/** How a mark lists a row: 48 bits of a hash of its key, in base64. */
export function rowName({ words }: Entries, index: number): string {
  const hash = xxh64(asBuffer(words.subarray(index * WORDS, index * WORDS + ID_WORDS)));
  return asBuffer(BigUint64Array.of(hash)).toString('base64url', 0, 6);
}

function decode(text = ''): string[] {
  return text.match(new RegExp(`.{${NAME_LENGTH}}`, 'g')) ?? [];
}

export class SharedRows {
  /** The list has changed since the last `encode`. */
  isChanged = false;
  /** This run has found more than a mark can list. */
  hasOverflowed = false;
  #own: Set<string>;
  readonly #theirs: ReadonlySet<string>;

  constructor(own: string | undefined, theirs: readonly (string | undefined)[]) {
    this.#own = new Set(decode(own));
    this.#theirs = new Set(theirs.flatMap((text) => decode(text)));
  }

  get isEmpty(): boolean {
    return this.#own.size + this.#theirs.size === 0;
  }

  isListed(name: string): boolean {
    return this.#own.has(name) || this.#theirs.has(name);
  }

  isHeldByAnother(name: string): boolean {
    return this.#theirs.has(name);
  }

  add(name: string): void {
    if (this.#own.has(name) || this.hasOverflowed) {
      return;
    }
    this.isChanged = true;
    if (this.#own.size < MAX_LISTED) {
      this.#own.add(name);
    } else {
      this.hasOverflowed = true;
    }
  }

  remove(name: string): void {
    this.isChanged = this.#own.delete(name) || this.isChanged;
  }

  /** `names` are all the listed rows that the job holds now. */
  keepOnly(names: ReadonlySet<string>): void {
    const kept = new Set([...names].slice(0, MAX_LISTED));
    this.isChanged ||= kept.size !== this.#own.size || [...kept].some((name) => !this.#own.has(name));
    this.#own = kept;
  }

  encode(): string | undefined {
    this.isChanged = false;
    return [...this.#own].join('') || undefined;
  }
}
