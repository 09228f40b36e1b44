// The writer of mode `replace`. The table that it builds outlives a run, so that the next run can resume in it.
import { hash } from 'node:crypto';
import type { RecordBatch } from '../../../src/core/arrow.js';
import { sliceBatch } from '../../../src/core/columnar/batch.js';
import type { Attempt, RunContext } from '../../../src/core/contracts/context.js';
import type { JsonValue } from '../../../src/core/contracts/json.js';
import type { StoredRows, Writer } from '../../../src/core/contracts/target.js';
import { failed } from '../../../src/core/errors.js';
import { formatRows } from '../../../src/core/text/units.js';
import * as z from '../../../src/core/zod.js';
import { typeText } from '../../../src/formats/values/type-text.js';
import { showDefinition } from '../catalog.js';
import { quoteTable, type TableName } from '../sql.js';
import type { Pool } from './pool.js';
import type { Swap } from './swap.js';
import { MysqlWriter, type WriterSettings } from './writer.js';

const PREPARED = z.object({
  format: z.literal(1),
  run: z.string().regex(/^[\da-f]{8}$/),
  shape: z.string(),
  /** Without a key: the rows that had been written. */
  rows: z.number(),
});

export interface StagingPlan {
  readonly target: TableName;
  readonly exists: boolean;
  /** What follows the name in CREATE TABLE, unless the target's definition stays. */
  readonly definition: string | undefined;
  readonly settings: Omit<WriterSettings, 'table' | 'isNew'>;
  readonly swap: Swap;
  readonly pool: Pool;
  readonly context: RunContext;
  create(table: TableName, definition: string): Promise<void>;
  readBack(table: TableName): AsyncIterable<StoredRows>;
}

/** A digest of the definition that the new table must have, and of how the job's columns go into it. */
async function resumeDigest({ target, definition, settings, pool, context }: StagingPlan): Promise<string> {
  const show = (): Promise<string> => pool.use((connection) => showDefinition(connection, target));
  const columns = [settings.bindings, settings.key ?? []].map((bindings) =>
    bindings.map(({ column, wire }) => [wire.name, typeText(wire), column.name]),
  );
  return hash('sha256', JSON.stringify([definition ?? (await context.retry(show)), columns])).slice(0, 32);
}

/** Counts the new table's rows. The lock makes the count wait for a commit that is still on its way. */
async function countStaged({ swap, pool }: StagingPlan): Promise<number> {
  const sql = `SELECT COUNT(*) FROM ${quoteTable(swap.staged)} LOCK IN SHARE MODE`;
  return Number((await pool.use((connection) => connection.rows(sql)))[0][0]);
}

/** Rows with no key arrive in order, in a table that no one else writes. So its count says which of them it holds. */
class KeylessAppend {
  constructor(
    private readonly plan: StagingPlan,
    private readonly writer: MysqlWriter,
    /** The rows that the engine counts as written. The table may hold more. */
    public given: number,
    private stored: number,
  ) {}

  async write(batch: RecordBatch, { inDoubt }: Attempt): Promise<void> {
    this.stored = inDoubt ? await countStaged(this.plan) : this.stored;
    if (this.stored < this.given) {
      throw this.#miscounted();
    }
    const held = this.stored - this.given;
    if (held < batch.numRows) {
      await this.writer.write(sliceBatch(batch, held, batch.numRows), { inDoubt: false });
      this.stored = this.given + batch.numRows;
    }
    this.given += batch.numRows;
  }

  checkWhole(): void {
    if (this.stored !== this.given) {
      throw this.#miscounted();
    }
  }

  #miscounted(): Error {
    this.plan.swap.isDirty = true;
    return failed(
      `the new table for ${this.plan.target.table} holds ${formatRows(this.stored)}, and was given ${formatRows(this.given)}`,
      'the table is as it was; run the same command again',
    );
  }
}

async function stagedWriter(
  plan: StagingPlan,
  shape: string,
  resumed?: { readonly given: number; readonly stored: number },
): Promise<Writer> {
  const { swap, pool, settings, context } = plan;
  const { key, canMerge, isTransactional } = settings;
  const writer = new MysqlWriter(pool, { ...settings, table: quoteTable(swap.staged), isNew: !resumed });
  const keyless =
    !key && isTransactional
      ? new KeylessAppend(plan, writer, resumed?.given ?? 0, resumed?.stored ?? 0)
      : undefined;
  // Where two rows can clash in another way than by an equal key, a row that is yet to be deleted could block a new one.
  const isRevisable = key !== undefined && canMerge && isTransactional;
  const prepare = (): Promise<JsonValue> => {
    swap.isDirty = false;
    return Promise.resolve({ format: 1, run: swap.run, shape, rows: keyless?.given ?? 0 });
  };
  return {
    maxConcurrency: writer.maxConcurrency,
    isStaged: true,
    isRevisable,
    commitId: await context.retry(() => swap.commitId()),
    write: (batch, attempt) => (keyless ?? writer).write(batch, attempt),
    // Other engines may lose or damage rows when the server stops.
    ...(isTransactional && { prepare }),
    ...(isRevisable && { delete: (keys) => writer.delete(keys) }),
    ...(isRevisable && resumed && { readStaged: () => plan.readBack(swap.staged) }),
    async finish(): Promise<void> {
      keyless?.checkWhole();
      await swap.publish(plan.exists);
    },
  };
}

export async function openStaging(plan: StagingPlan): Promise<Writer> {
  const { swap, context, definition, target } = plan;
  await context.retry(() => swap.begin());
  const shape = await resumeDigest(plan);
  await plan.create(swap.staged, definition ?? `LIKE ${quoteTable(target)}`);
  return stagedWriter(plan, shape);
}

export async function resumeStaging(plan: StagingPlan, prepared: JsonValue): Promise<Writer | undefined> {
  const { swap, context, settings } = plan;
  const { data } = PREPARED.safeParse(prepared);
  if (data?.shape !== (await resumeDigest(plan)) || !(await context.retry(() => swap.takeOver(data.run)))) {
    return undefined;
  }
  const stored = settings.key ? 0 : await context.retry(() => countStaged(plan));
  return stored < data.rows ? undefined : stagedWriter(plan, data.shape, { given: data.rows, stored });
}
