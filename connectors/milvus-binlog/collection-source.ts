// A whole collection from its binlogs, in the columns that its queries give. A split is one chunk of a segment.
import { createHash } from 'node:crypto';
import type { BadRow, CheckedBatch, RecordBatch, RunContext, Source, Store } from 'vecferry/connector';
import {
  indexesWhere,
  makeBatch,
  plainSchema,
  refuseIn,
  Schema,
  sizedBatches,
  takeRows,
} from 'vecferry/connector';
import type { SourceOptions } from '../milvus/options.js';
import { sourceColumns, warnOfOutputs } from '../milvus/read/columns.js';
import { choosePartitions } from '../milvus/read/scope.js';
import { primaryOf } from '../milvus/schema/collection.js';
import { describedSchema } from '../milvus/schema/description.js';
import { storedField } from '../milvus/types.js';
import { SegmentChunk } from './chunk.js';
import { compareIds, type StoredCollection } from './segment.js';
import { isHidden, surveyChunks, type SurveyedChunk } from './survey.js';

export type CollectionOptions = Pick<
  SourceOptions,
  'columns' | 'partitions' | 'stored_types' | 'concurrency'
>;

/** What the opener of a server or a backup adds. */
type Opener = 'snapshot' | 'includes' | 'close';

export type CollectionLogs = Omit<Source<number>, Opener> & {
  /** Rows left out by their own timestamp. If they were imported, the server goes by the later time of the commit. */
  readonly uncertainRows: number;
};

/** Two flushes of a collection that did not change give the same snapshot id. */
function snapshotIdOf(
  chunks: readonly SurveyedChunk[],
  stored: StoredCollection,
  schema: Schema,
): string | undefined {
  const hash = createHash('sha256').update(JSON.stringify([...schema.metadata]));
  for (const { segment, files, hidden } of chunks) {
    const listed = [...files].sort(([one], [other]) => compareIds(one, other)).map(([, file]) => file);
    if (listed.some(({ version }) => version === '')) {
      return undefined;
    }
    hash.update(JSON.stringify([stored.partitionNames.get(segment.partition), listed, hidden?.length]));
    hash.update(hidden ?? '');
  }
  return hash.digest('hex').slice(0, 32);
}

/** The IDs of the partitions to read. */
function partitionsToRead({ spec, partitionNames }: StoredCollection, wanted?: readonly string[]): string[] {
  choosePartitions(spec, wanted);
  return [...partitionNames]
    .flatMap(([id, name]) => (wanted?.includes(name) === false ? [] : id))
    .sort(compareIds);
}

/** Milvus ends a page at a multiple of 1,024 rows, and vectors that lie within one page need no copy. */
function withinPage(rows: number, start: number): number {
  const step = 2 ** Math.floor(Math.log2(rows));
  return step - (start % step);
}

function withoutHidden(page: RecordBatch, start: number, hidden: Uint8Array | undefined): RecordBatch {
  const kept = hidden && indexesWhere(page.numRows, (row) => !isHidden(hidden, start + row));
  return kept && kept.length < page.numRows ? takeRows(page, kept) : page;
}

export async function readCollectionLogs(
  store: Store,
  stored: StoredCollection,
  options: CollectionOptions,
  context: RunContext,
): Promise<CollectionLogs> {
  const { spec } = stored;
  const columns = sourceColumns(spec, options, stored.server);
  const named = columns.flatMap(({ field }) => field ?? []);
  // Rows are counted by their values, so `$partition` alone is read with the key.
  const fields = named.length > 0 ? named : [primaryOf(spec.collection)];
  const scope = { store, stored, fields, signal: context.signal };
  const surveyed = await surveyChunks(scope, partitionsToRead(stored, options.partitions));
  const chunks = surveyed.filter(({ visibleRows }) => visibleRows > 0);
  const imports = surveyed.filter(({ mayBeImported }) => mayBeImported && stored.server.datesImportsByCommit);
  warnOfOutputs(spec.collection, options, context);

  const partitions = spec.partitions.filter((name) => options.partitions?.includes(name) ?? true);
  const declared = columns.map((column) => column.declared);
  const schema = describedSchema(declared, { ...spec, partitions });
  const plain = plainSchema(schema);
  const pageSchema = new Schema(fields.map((field) => storedField(field.name, field)));
  const primary = columns.find(({ field }) => field?.isPrimary);
  const build = (page: RecordBatch, partition: string): CheckedBatch => {
    const badRows = new Map<number, BadRow>();
    const built = columns.map((column) =>
      column.build(page, partition, refuseIn(badRows, column.declared.name, column === primary)),
    );
    return { batch: makeBatch(plain, page.numRows, built), badRows };
  };
  return {
    schema,
    key: primary && [primary.declared.name],
    snapshotId: snapshotIdOf(chunks, stored, schema),
    rowCount: chunks.reduce((sum, { visibleRows }) => sum + visibleRows, 0),
    uncertainRows: imports.reduce((sum, { storedRows, visibleRows }) => sum + storedRows - visibleRows, 0),
    parallelSplits: options.concurrency,
    splits: () => chunks.keys(),
    async *read(split: number): AsyncGenerator<CheckedBatch> {
      const { segment, files, storedRows, hidden } = chunks[split];
      const chunk = await SegmentChunk.open(store, stored, segment, files);
      const takes = await Promise.all(fields.map((field) => chunk.read(field)));
      const takePage = async (rows: number): Promise<RecordBatch> =>
        makeBatch(pageSchema, rows, await Promise.all(takes.map((take) => take(rows))));
      let start = 0;
      for await (const page of sizedBatches(storedRows, takePage, withinPage)) {
        const visible = withoutHidden(page, start, hidden);
        start += page.numRows;
        if (visible.numRows > 0) {
          yield build(visible, stored.partitionNames.get(segment.partition) ?? '');
        }
      }
    },
  };
}
