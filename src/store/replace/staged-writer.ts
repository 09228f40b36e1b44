// Mode `replace`: fills a collection that nobody sees until it is published. It outlives a killed run, so that the next
// can carry on in it.
import { hash } from 'node:crypto';
import type { RecordBatch } from '../../core/arrow.js';
import { sliceBatch } from '../../core/columnar/batch.js';
import type { Attempt } from '../../core/contracts/context.js';
import type { JsonValue } from '../../core/contracts/json.js';
import type { Backlog, StoredRows, Writer } from '../../core/contracts/target.js';
import { failed } from '../../core/errors.js';
import { formatRows } from '../../core/text/units.js';
import * as z from '../../core/zod.js';
import type { RowWriter, Staging, StoreCollection } from '../driver.js';
import { type Planned, StoreWriter } from '../writer.js';

const checkpointSpec = z.object({
  format: z.literal(1),
  collection: z.string(),
  /** A digest of its definition. */
  layout: z.string(),
  /** With no key: the rows so far, and the store's number for the last. */
  rows: z.number(),
  highest: z.string().optional(),
});

type Checkpoint = z.output<typeof checkpointSpec>;

class StagedWriter implements Writer {
  readonly isStaged = true;
  readonly maxConcurrency: number;
  readonly isRevisable: boolean;
  readonly backlog: Backlog | undefined;
  readonly isTrusted: boolean;
  readonly searchStaged: Writer['searchStaged'];
  commitId: string | undefined;
  readonly #writer: StoreWriter;
  /** The rows that the engine counts as written, and those that `countLanded` shows, which may be more. */
  #given: number;
  #landed: number;
  #isSettled = false;

  constructor(
    private readonly replacement: Replacement,
    private readonly start: Checkpoint,
    private readonly collection: StoreCollection,
    private readonly rows: RowWriter,
    isNew: boolean,
  ) {
    const { planned } = replacement;
    const { searches } = collection;
    this.#writer = new StoreWriter(planned, rows, isNew);
    this.#given = this.#landed = start.rows;
    this.maxConcurrency = this.#countLanded ? 1 : rows.maxConcurrency;
    this.backlog = rows.backlog;
    this.isRevisable = planned.design.isKeyed && rows.isDurable !== false && rows.isRevisable !== false;
    // A store with unique keys holds what one run has sent it, and reading that back would only cost time.
    this.isTrusted = planned.driver.hasUniqueKeys && (isNew || !this.isRevisable);
    this.searchStaged = searches && (() => this.#settle().then(searches));
  }

  get #countLanded(): RowWriter['countLanded'] {
    return this.replacement.planned.design.isKeyed ? undefined : this.rows.countLanded;
  }

  /** Whether the collection holds the checkpoint's rows. Those that came later are removed, or skipped when they come again. */
  async rewind(): Promise<boolean> {
    const { design, context } = this.replacement.planned;
    if (this.#countLanded) {
      this.#landed = await context.retry(this.#countLanded);
      return this.#landed >= this.#given;
    }
    return design.isKeyed || (await this.rows.numbering?.removeAfter(this.start.highest)) === this.#given;
  }

  async write(batch: RecordBatch, attempt: Attempt): Promise<void> {
    this.#isSettled = false;
    if (this.#countLanded) {
      // No one else writes here, so the count says which of the rows have arrived.
      this.#landed = attempt.inDoubt ? await this.#countLanded() : this.#landed;
      const held = this.#checkLanded(this.#landed >= this.#given);
      if (held < batch.numRows) {
        await this.rows.insert?.(sliceBatch(batch, held, batch.numRows));
        this.#landed = this.#given + batch.numRows;
      }
      this.#writer.expectAnyKey();
    } else {
      await this.#writer.write(batch, attempt);
    }
    this.#given += batch.numRows;
  }

  delete(keys: RecordBatch): Promise<void> {
    this.#isSettled = false;
    return this.#writer.delete(keys);
  }

  prepare(): Promise<JsonValue | undefined> {
    const { rows, start, replacement } = this;
    const canResume =
      rows.isDurable !== false &&
      (replacement.planned.design.isKeyed || (rows.countLanded ?? rows.numbering));
    if (!canResume) {
      return Promise.resolve(undefined);
    }
    replacement.fate = 'keep';
    return Promise.resolve({
      ...start,
      rows: this.#given,
      highest: rows.numbering?.last() ?? start.highest ?? '0',
    });
  }

  async *readStaged(): AsyncGenerator<StoredRows> {
    await this.#settle();
    yield* this.collection.scan();
  }

  async finish(): Promise<void> {
    const { replacement } = this;
    this.#checkLanded(!this.#countLanded || this.#landed === this.#given);
    await this.#settle();
    // With no commit id, the next run cannot tell that the commit failed, and starts again.
    const ifRefused = this.commitId === undefined ? 'drop' : replacement.fate;
    replacement.fate = 'published';
    await replacement.staging.publish(this.start.collection, () => (replacement.fate = ifRefused));
  }

  async #settle(): Promise<void> {
    if (!this.#isSettled) {
      await this.#writer.finish();
      this.#isSettled = true;
    }
  }

  /** Gives how many more rows have landed than the engine knows of. */
  #checkLanded(isRight: boolean): number {
    const { name } = this.replacement.planned.driver;
    if (!isRight) {
      this.replacement.fate = 'drop';
      throw failed(
        `what was to replace ${name} holds ${formatRows(this.#landed)}, and was given ${formatRows(this.#given)}`,
        `${name} is as it was; run the same command again`,
      );
    }
    return this.#landed - this.#given;
  }
}

/** One run's staged collection, from its start to its fate. */
export class Replacement {
  /** What becomes of the collection if the run ends here. */
  fate: 'drop' | 'keep' | 'published' = 'drop';
  #name: string | undefined;

  constructor(
    readonly planned: Planned,
    readonly staging: Staging,
  ) {}

  async begin(): Promise<Writer> {
    const collection = (this.#name = await this.staging.begin());
    this.fate = 'drop';
    const start = { format: 1 as const, collection, layout: await this.#digest(), rows: 0 };
    await this.planned.design.collection(collection).create();
    return this.#open(start, true);
  }

  async resume(prepared: JsonValue): Promise<Writer | undefined> {
    const start = checkpointSpec.safeParse(prepared).data;
    if (start?.layout !== (await this.#digest()) || !(await this.staging.takeOver(start.collection))) {
      return undefined;
    }
    this.#name = start.collection;
    this.fate = 'keep';
    const writer = await this.#open(start, false);
    return (await writer.rewind()) ? writer : undefined;
  }

  /** Call at the end of a run. The next run clears whatever this fails to. */
  async discard(): Promise<void> {
    if (this.#name !== undefined && this.fate !== 'published') {
      await this.staging.discard(this.#name, this.fate === 'keep');
    }
  }

  async #digest(): Promise<string> {
    return hash('sha256', await this.staging.definition()).slice(0, 16);
  }

  async #open(start: Checkpoint, isNew: boolean): Promise<StagedWriter> {
    const collection = this.planned.design.collection(start.collection);
    const writer = new StagedWriter(this, start, collection, await collection.openRows(isNew), isNew);
    writer.commitId = await this.staging.commitId(start.collection);
    return writer;
  }
}
