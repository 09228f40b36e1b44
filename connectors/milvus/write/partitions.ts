// Finds each row's partition, and splits batches by it, since a request goes to one partition.
import type { Cast, Data, Field, RecordBatch, Refuse } from 'vecferry/connector';
import {
  bytesColumn,
  bytesReader,
  columnNamed,
  failed,
  getOrMake,
  halveBatch,
  invalid,
  isNull,
  nullColumn,
  quoteValue,
  takeRows,
  textReader,
  textsOf,
  TooLargeError,
  Type,
  Utf8,
} from 'vecferry/connector';
import { PARTITION_NAME } from '../options.js';
import type { KeyValue } from '../read/filter.js';
import type { Pager } from '../read/pager.js';
import {
  type Collection,
  DEFAULT_PARTITION,
  type MilvusField,
  PARTITION_COLUMN,
  partitionKeyOf,
} from '../schema/collection.js';
import type { Server } from '../server/features.js';

/** Whether each row goes to the partition that it names. */
export function canRoute(collection: Collection, server: Server, partition: string | undefined): boolean {
  return partition === undefined && !partitionKeyOf(collection) && !server.ignores.includes('partitions');
}

/** `partition` is the one that the job names. */
export function checkPartitionChoice(collection: Collection, partition: string | undefined): void {
  if (partition !== undefined && partitionKeyOf(collection)) {
    throw invalid('a collection with a partition key chooses partitions itself', 'remove target.partition');
  }
}

/** The partitions that must be loaded to read all of the job's rows. An empty list stands for the whole collection. */
export function partitionsToLoad(named: readonly string[], partition: string | undefined): string[] {
  const all = named.length > 0 ? [DEFAULT_PARTITION, ...named] : [];
  return partition === undefined ? all : [partition];
}

export function castToPartition(from: Field, isRouted: boolean): Cast {
  if (!isRouted) {
    return { conversion: 'left out', lossy: true, apply: (data) => nullColumn(new Utf8(), data.length) };
  }
  return {
    apply(data: Data, refuse: Refuse): Data {
      const texts = textsOf(data, from.typeId === Type.Null ? String : textReader(from, data));
      const names = texts.map((name) => name ?? DEFAULT_PARTITION);
      names.forEach((name, row) => {
        if (!PARTITION_NAME.test(name)) {
          refuse(row, `${quoteValue(name)} cannot name a partition`, 'use letters, digits and underscores');
        }
      });
      return bytesColumn(names);
    },
  };
}

/** The partition that a converted row names in its `$partition` column. */
export function partitionOf(batch: RecordBatch, row: number): string | undefined {
  const data = columnNamed(batch, PARTITION_COLUMN);
  return isNull(data, row) ? undefined : bytesReader(data)(row).toString();
}

export function groupByPartition<Name>(
  batch: RecordBatch,
  nameOf: (row: number) => Name,
): Map<Name, RecordBatch> {
  const rows = new Map<Name, number[]>();
  for (let row = 0; row < batch.numRows; row++) {
    getOrMake(rows, nameOf(row), () => []).push(row);
  }
  return new Map([...rows].map(([name, own]) => [name, rows.size === 1 ? batch : takeRows(batch, own)]));
}

/** Which of these keys each partition holds. A query does not name a row's partition, so the list is halved. */
export async function* findKeys(
  pager: Pager,
  partitions: readonly string[],
  field: MilvusField,
  keys: readonly KeyValue[],
): AsyncGenerator<readonly [partition: string, keys: readonly KeyValue[]]> {
  const found = await pager.within(partitions).find(field, keys);
  if (found.length > 0 && partitions.length === 1) {
    yield [partitions[0], found];
  } else if (found.length > 0) {
    const middle = partitions.length >> 1;
    yield* findKeys(pager, partitions.slice(0, middle), field, found);
    yield* findKeys(pager, partitions.slice(middle), field, found);
  }
}

/** Writes a batch one partition at a time. A retry of the batch carries on after the pieces that arrived. */
export class PartitionCutter {
  readonly #left = new WeakMap<RecordBatch, RecordBatch[]>();

  async write(batch: RecordBatch, writePiece: (piece: RecordBatch) => Promise<void>): Promise<void> {
    const left = this.#left.get(batch) ?? [
      ...groupByPartition(batch, (row) => partitionOf(batch, row)).values(),
    ];
    this.#left.set(batch, left);
    while (left.length > 0) {
      try {
        await writePiece(left[0]);
        left.shift();
      } catch (error) {
        // The engine would halve the whole batch, and so send again what has arrived.
        if (!(error instanceof TooLargeError) || left[0] === batch) {
          throw error;
        }
        if (left[0].numRows === 1) {
          throw failed(error.message, error.hint);
        }
        left.splice(0, 1, ...halveBatch(left[0]));
      }
    }
    this.#left.delete(batch);
  }
}
