// The right side of a join. Joins that name one location share its copy, if it needs one, and its index.
import { getOrMake } from '../../core/collections/maps.js';
import type { RowAccess } from '../../core/contracts/row-access.js';
import type { Source } from '../../core/contracts/source.js';
import { copyRows, type RowCopy } from '../../storage/row-copy.js';
import { KeyIndex } from './key-index.js';

const SIDES = new WeakMap<Source, RightSide>();

export class RightSide {
  readonly #copies = new Map<string, Promise<RowCopy>>();
  readonly #indexes = new Map<string, Promise<KeyIndex>>();

  private constructor(
    private readonly source: Source,
    private readonly display: string,
    private readonly signal: AbortSignal,
  ) {}

  static of(source: Source, display: string, signal: AbortSignal): RightSide {
    return getOrMake(SIDES, source, () => new RightSide(source, display, signal));
  }

  /** A source with no snapshot id is copied now, and the digest of its rows serves as one. */
  async snapshotId(columns: readonly string[]): Promise<string> {
    return this.source.snapshotId ?? (await this.#copy(columns)).digest;
  }

  /** `columns` are all that the join needs, and `keys` are among them. */
  async open(keys: readonly string[], columns: readonly string[]): Promise<[RowAccess, KeyIndex]> {
    const own = this.source.snapshotId === undefined ? undefined : this.source.rows;
    const access = own ?? (await this.#copy(columns));
    const build = (): Promise<KeyIndex> => KeyIndex.build(access, keys, this.display, this.signal);
    return [access, await getOrMake(this.#indexes, JSON.stringify([keys, own ? [] : columns]), build)];
  }

  async close(): Promise<void> {
    await Promise.allSettled([...this.#copies.values()].map(async (copy) => (await copy).close()));
  }

  #copy(columns: readonly string[]): Promise<RowCopy> {
    return getOrMake(this.#copies, JSON.stringify(columns), () =>
      copyRows(this.source, columns, this.display, this.signal),
    );
  }
}
