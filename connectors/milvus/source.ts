import type { BadRow, CheckedBatch, RecordBatch, RunContext, Source } from 'vecferry/connector';
import { countedSource, invalid, makeBatch, PageSize, plainSchema, refuseIn } from 'vecferry/connector';
import type { MilvusAddress } from './address.js';
import type { SourceOptions } from './options.js';
import { type SourceColumn, sourceColumns, warnOfOutputs } from './read/columns.js';
import { CopyFinder, type RowsRead } from './read/duplicates.js';
import { type KeyRange, keyRange, type KeyValue } from './read/filter.js';
import { MAX_PAGE_ROWS, Pager } from './read/pager.js';
import { choosePartitions, type CountedPartition, countParts, findCollection } from './read/scope.js';
import { countedRanges } from './read/splits.js';
import { servedNames } from './replace/versions.js';
import { describedSchema } from './schema/description.js';
import { loadToRead } from './server/admin.js';
import { type LiveCollection, unless } from './server/catalog.js';
import { connect, type Connection } from './server/connection.js';

/** Milvus copies a reply several times on its way out, and spends the least on a row at about this size. */
const SPLIT_BYTES = 4 * 1024 * 1024;
const MAX_SPLIT_ROWS = MAX_PAGE_ROWS / 2;

/** A key range of one of the source's `parts`. Integer keys are in decimal. */
type Split = { part: number; after: string | null; upTo: string | null; rows: number };

function collectionSource(
  connection: Connection,
  existing: LiveCollection,
  columns: readonly SourceColumn[],
  parts: readonly CountedPartition[],
  options: SourceOptions,
): Source<Split> {
  const partitions = existing.partitions.filter((name) => options.partitions?.includes(name) ?? true);
  const schema = describedSchema(
    columns.map(({ declared }) => declared),
    { ...existing, partitions },
  );
  const plain = plainSchema(schema);
  const fields = columns.flatMap(({ field }) => field ?? []);
  const key = columns.find(({ field }) => field?.isPrimary)?.declared.name;
  const size = new PageSize(SPLIT_BYTES, MAX_SPLIT_ROWS);

  /** The usual case: one reply holds as many keys as were counted. Undefined if it does not. */
  async function readAtOnce(pager: Pager, range: KeyRange, rows: number): Promise<RecordBatch | undefined> {
    const filter = keyRange(pager.primary.name, range);
    const page =
      rows > size.maxRows
        ? undefined
        : await pager.page(fields, filter, rows + 1).catch((error: unknown) => size.shrink(error, rows));
    if (page?.keys.length !== rows) {
      return undefined;
    }
    size.note(page.batch);
    return page.batch;
  }

  function build({ batch, unread }: RowsRead, partition: string): CheckedBatch {
    const badRows = new Map<number, BadRow>();
    // The engine finds the copies of a key itself, and verify then counts them as duplicates.
    for (let row = 0; unread && !(unread.kind === 'copy' && key) && row < batch.numRows; row++) {
      badRows.set(row, { column: '', reason: unread.reason, remedy: unread.remedy });
    }
    const built = columns.map((column) => {
      const { name } = column.declared;
      return column.build(batch, partition, unread ? (): void => {} : refuseIn(badRows, name, name === key));
    });
    return { batch: makeBatch(plain, batch.numRows, built), badRows };
  }

  return countedSource<Split>({
    name: connection.collection,
    place: existing.place,
    schema,
    key: key === undefined ? key : [key],
    rowCount: parts.reduce((sum, { rows }) => sum + rows, 0),
    isLive: options.live,
    parallelSplits: options.concurrency ?? (connection.server.isLite ? 2 : 4),
    async *splits() {
      for (const [part, { pager, rows }] of parts.entries()) {
        const ranges = rows > 0 ? countedRanges(pager, () => size.rows) : [];
        for await (const { after, upTo, rows: counted } of ranges) {
          yield { part, after: after?.toString() ?? null, upTo: upTo?.toString() ?? null, rows: counted };
        }
      }
    },
    async *read(split) {
      const { pager, partition } = parts[split.part];
      const parse = (text: string | null): KeyValue | undefined =>
        text === null ? undefined : pager.primary.kind === 'int64' ? BigInt(text) : text;
      const range = { after: parse(split.after), upTo: parse(split.upTo) };
      const batch = await readAtOnce(pager, range, split.rows);
      for await (const found of batch ? [{ batch }] : new CopyFinder(pager, fields).read(range)) {
        yield build(found, partition);
      }
    },
    close: () => connection.close(),
  });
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
    return collectionSource(connection, existing, columns, parts, options);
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
