// Mode `replace`: fills a collection that nobody sees until it is published. It outlives a killed run, so that the next
// can carry on in it.
import { hash } from 'node:crypto';
import { sliceBatch } from '../../core/columnar/batch.js';
import type { JsonValue } from '../../core/contracts/json.js';
import type { Writer } from '../../core/contracts/target.js';
import { failed } from '../../core/errors.js';
import { formatRows } from '../../core/text/units.js';
import * as z from '../../core/zod.js';
import type { Staging } from '../driver.js';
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

/** Undefined if the collection is not new, and does not hold the rows of `start`. */
async function openStaged(
  replacement: Replacement,
  start: Checkpoint,
  isNew: boolean,
): Promise<Writer | undefined> {
  const { planned, staging } = replacement;
  const { driver, design, context } = planned;
  const collection = design.collection(start.collection);
  const rows = await collection.openRows(isNew);
  const commitId = await staging.commitId(start.collection);
  const writer = new StoreWriter(planned, rows, isNew);
  const countLanded = design.isKeyed ? undefined : rows.countLanded;
  // The rows that the engine counts as written, and those that `countLanded` shows, which may be more.
  let given = start.rows;
  let landed = countLanded && !isNew ? await context.retry(countLanded) : given;
  let isSettled = false;

  // Rows that came after the checkpoint are removed, or skipped when they come again.
  const needsRewind = !isNew && !design.isKeyed && !countLanded;
  if (needsRewind ? (await rows.numbering?.removeAfter(start.highest)) !== given : landed < given) {
    return undefined;
  }

  async function settle(): Promise<void> {
    if (!isSettled) {
      await writer.finish();
      isSettled = true;
    }
  }

  function refuseMiscount(): never {
    replacement.fate = 'drop';
    throw failed(
      `what was to replace ${driver.name} holds ${formatRows(landed)}, and was given ${formatRows(given)}`,
      `${driver.name} is as it was; run the same command again`,
    );
  }

  const { searches } = collection;
  const isRevisable = design.isKeyed && rows.isDurable !== false && rows.isRevisable !== false;
  return {
    isStaged: true,
    commitId,
    maxConcurrency: countLanded ? 1 : rows.maxConcurrency,
    backlog: rows.backlog,
    isRevisable,
    // A store with unique keys holds what one run has sent it, and reading that back would only cost time.
    isTrusted: driver.hasUniqueKeys && (isNew || !isRevisable),
    searchStaged: searches && (() => settle().then(searches)),
    async write(batch, attempt) {
      isSettled = false;
      if (countLanded) {
        // No one else writes here, so the count says which of the rows have arrived.
        landed = attempt.inDoubt ? await countLanded() : landed;
        if (landed < given) {
          refuseMiscount();
        }
        if (landed < given + batch.numRows) {
          await rows.insert?.(sliceBatch(batch, landed - given, batch.numRows));
          landed = given + batch.numRows;
        }
        writer.expectAnyKey();
      } else {
        await writer.write(batch, attempt);
      }
      given += batch.numRows;
    },
    delete(keys) {
      isSettled = false;
      return writer.delete(keys);
    },
    prepare() {
      if (rows.isDurable === false || !(design.isKeyed || countLanded || rows.numbering)) {
        return Promise.resolve(undefined);
      }
      replacement.fate = 'keep';
      const highest = rows.numbering?.last() ?? start.highest ?? '0';
      return Promise.resolve({ ...start, rows: given, highest });
    },
    async *readStaged() {
      await settle();
      yield* collection.scan();
    },
    async finish() {
      if (countLanded && landed !== given) {
        refuseMiscount();
      }
      await settle();
      // With no commit id, the next run cannot tell that the commit failed, and starts again.
      const ifRefused = commitId === undefined ? 'drop' : replacement.fate;
      replacement.fate = 'published';
      await staging.publish(start.collection, () => (replacement.fate = ifRefused));
    },
  };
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
    return (await openStaged(this, start, true)) as Writer;
  }

  async resume(prepared: JsonValue): Promise<Writer | undefined> {
    const start = checkpointSpec.safeParse(prepared).data;
    if (start?.layout !== (await this.#digest()) || !(await this.staging.takeOver(start.collection))) {
      return undefined;
    }
    this.#name = start.collection;
    this.fate = 'keep';
    return openStaged(this, start, false);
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
}
