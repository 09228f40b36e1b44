import { type RecordBatch, Schema } from '../../src/core/arrow.js';
import { batchBytes, makeBatch } from '../../src/core/columnar/batch.js';
import { plainSchema } from '../../src/core/columnar/plain.js';
import { type BadRow, type CheckedBatch, refuseIn } from '../../src/core/contracts/bad-rows.js';
import type { RunContext } from '../../src/core/contracts/context.js';
import type { Source } from '../../src/core/contracts/source.js';
import { failed, invalid, TooLargeError, type VecferryError } from '../../src/core/errors.js';
import { formatCount, formatRows } from '../../src/core/text/units.js';
import type { MilvusAddress } from './address.js';
import type { SourceOptions } from './options.js';
import { type SourceColumn, sourceColumns, warnOfOutputs } from './read/columns.js';
import { readEveryCopy, type RowsRead } from './read/duplicates.js';
import { type KeyRange, keyRange, type KeyValue } from './read/filter.js';
import { FIRST_PAGE_ROWS, MAX_PAGE_ROWS, Pager } from './read/pager.js';
import { choosePartitions, type CountedPartition, countParts, findCollection } from './read/scope.js';
import { countedRanges } from './read/splits.js';
import { servedNames } from './replace/versions.js';
import type { MilvusField } from './schema/collection.js';
import { specMetadata } from './schema/description.js';
import { loadToRead } from './server/admin.js';
import { type LiveCollection, unless } from './server/catalog.js';
import { connect, type Connection } from './server/connection.js';

/** Milvus copies a reply several times on its way out, and spends the least on a row at about this size. */
const SPLIT_BYTES = 4 * 1024 * 1024;
const MAX_SPLIT_ROWS = MAX_PAGE_ROWS / 2;

/** A key range of one of the source's `parts`. Integer keys are in decimal. */
type Split = { part: number; after: string | null; upTo: string | null; rows: number };

class MilvusSource implements Source<Split> {
  readonly schema: Schema;
  readonly key: readonly string[] | undefined;
  readonly snapshot: string;
  readonly rowCount: number | undefined;
  readonly parallelSplits: number;
  readonly #plain: Schema;
  readonly #fields: readonly MilvusField[];
  /** Follows the size of the rows read last. */
  #rowsASplit = FIRST_PAGE_ROWS;
  #maxRowsASplit = MAX_SPLIT_ROWS;

  constructor(
    private readonly connection: Connection,
    private readonly existing: LiveCollection,
    private readonly columns: readonly SourceColumn[],
    private readonly parts: readonly CountedPartition[],
    private readonly options: SourceOptions,
  ) {
    const partitions = existing.partitions.filter((name) => options.partitions?.includes(name) ?? true);
    const fields = columns.map(({ declared }) => declared);
    this.schema = new Schema(fields, specMetadata({ ...existing, partitions }));
    const primary = columns.find(({ field }) => field?.isPrimary);
    this.key = primary && [primary.declared.name];
    this.snapshot = `as of ${new Date().toISOString().slice(0, 19)}Z`;
    this.rowCount = options.live ? undefined : parts.reduce((sum, { rows }) => sum + rows, 0);
    this.parallelSplits = options.concurrency ?? (connection.server.isLite ? 2 : 4);
    this.#plain = plainSchema(this.schema);
    this.#fields = columns.flatMap(({ field }) => field ?? []);
  }

  includes(place: string): boolean {
    return place === this.existing.place;
  }

  async *splits(): AsyncGenerator<Split> {
    const text = (key: KeyValue | undefined): string | null => key?.toString() ?? null;
    for (const [part, { pager, rows }] of this.parts.entries()) {
      let planned = 0;
      const ranges = countedRanges(pager, () => Math.min(this.#rowsASplit, this.#maxRowsASplit));
      for await (const range of rows > 0 ? ranges : []) {
        planned += range.rows;
        yield { part, after: text(range.after), upTo: text(range.upTo), rows: range.rows };
      }
      this.#checkCount(rows, planned, '');
    }
  }

  async *read(split: Split): AsyncGenerator<CheckedBatch> {
    const { pager, partition } = this.parts[split.part];
    const key = (text: string | null): KeyValue | undefined =>
      text === null ? undefined : pager.primary.kind === 'int64' ? BigInt(text) : text;
    const range = { after: key(split.after), upTo: key(split.upTo) };
    const batch = await this.#readAtOnce(pager, range, split.rows);
    let rows = 0;
    for await (const found of batch ? [{ batch }] : readEveryCopy(pager, this.#fields, range)) {
      rows += found.batch.numRows;
      yield this.#build(found, partition);
    }
    this.#checkCount(split.rows, rows, ` where ${keyRange(pager.primary.name, range) ?? 'true'}`);
  }

  close(): Promise<void> {
    return this.connection.close();
  }

  /** The usual case: one reply holds as many keys as were counted. Undefined if it does not. */
  async #readAtOnce(pager: Pager, range: KeyRange, rows: number): Promise<RecordBatch | undefined> {
    if (rows > this.#maxRowsASplit) {
      return undefined;
    }
    try {
      const page = await pager.page(this.#fields, keyRange(pager.primary.name, range), rows + 1);
      if (page?.keys.length !== rows) {
        return undefined;
      }
      this.#rowsASplit = Math.ceil((SPLIT_BYTES * rows) / batchBytes(page.batch));
      return page.batch;
    } catch (error) {
      if (!(error instanceof TooLargeError)) {
        throw error;
      }
      this.#maxRowsASplit = Math.min(this.#maxRowsASplit, Math.ceil(rows / 2));
      return undefined;
    }
  }

  #build({ batch, unread }: RowsRead, partition: string): CheckedBatch {
    const badRows = new Map<number, BadRow>();
    for (let row = 0; unread && row < batch.numRows; row++) {
      // The engine finds the copies of a key itself, and verify then counts them as duplicates.
      if (!(unread.kind === 'copy' && this.key)) {
        badRows.set(row, { column: '', reason: unread.reason, remedy: unread.remedy });
      }
    }
    const columns = this.columns.map((column) => {
      const { name } = column.declared;
      const refuse = unread ? (): void => {} : refuseIn(badRows, name, name === this.key?.[0]);
      return column.build(batch, partition, refuse);
    });
    return { batch: makeBatch(this.#plain, batch.numRows, columns), badRows };
  }

  #checkCount(counted: number, found: number, where: string): void {
    if (found !== counted && !this.options.live) {
      throw changed(this.connection, `${formatRows(counted)}${where}, and then ${formatCount(found)}`);
    }
  }
}

function changed({ collection }: Connection, counts: string): VecferryError {
  return failed(
    `${collection} changed while it was read: it had ${counts}`,
    'pause its writers and run again, or set source.live: true to take each row as it is when it is reached',
  );
}

export async function openSource(
  address: MilvusAddress,
  options: SourceOptions,
  context: RunContext,
): Promise<Source<Split>> {
  if (options.storage !== undefined && options.via === undefined) {
    throw invalid(
      'source.storage is for reading binlogs',
      'add via: binlog, or via: query to leave it unused',
    );
  }
  const connection = await connect(address, options, { ...context, readOnly: true }, 'source');
  try {
    const existing = await findCollection(connection, address.display);
    const columns = sourceColumns(existing, options, connection.server);
    const partitions = choosePartitions(existing, options.partitions);
    if (!(await loadToRead(connection, partitions, options.load))) {
      throw invalid(
        `${address.display} is not loaded${partitions.length > 0 ? ', or only in part' : ''}, so it cannot be read`,
        "load it, or add --set source.load=true; it then stays in the server's memory",
      );
    }
    // A live read takes no snapshot. A compaction drops a replaced row even while it is being read, and an older
    // snapshot does not show the row that replaced it.
    const pager =
      options.live && connection.server.hasSnapshots
        ? Pager.asOf(connection, existing.collection, undefined)
        : await Pager.open(connection, existing.collection);
    const parts = await countParts(pager, partitions, options);
    warnOfOutputs(existing.collection, options, context);
    return new MilvusSource(connection, existing, columns, parts, options);
  } catch (error) {
    await connection.close();
    throw error;
  }
}

export async function listCollections(
  address: MilvusAddress,
  options: SourceOptions,
  context: RunContext,
): Promise<string[]> {
  const connection = await connect(address, options, { ...context, readOnly: true }, 'source');
  try {
    const reply = await connection.ask('ShowCollections').catch(unless(/not (found|exist)/i, undefined));
    if (!reply) {
      throw invalid(`the server of ${address.display} has no database ${connection.database}`);
    }
    return (await servedNames(connection, reply.collection_names)).sort();
  } finally {
    await connection.close();
  }
}
