// Writes converted rows to files in `target.staging`, and queues each file for import while the next is written.
import type { Encoder, RecordBatch, Sealed } from 'vecferry/connector';
import {
  groupBytesFor,
  Partitioner,
  partitionValues,
  RollingFiles,
  storedSchema,
  takeRows,
} from 'vecferry/connector';
import { mjsonEncoder } from '../files/mjson-writer.js';
import { parquetEncoder } from '../files/parquet.js';
import { DEFAULT_PARTITION, PARTITION_COLUMN } from '../schema/collection.js';
import { createPartition } from '../server/admin.js';
import type { Mapping } from '../write/mapping.js';
import type { ImportSession } from './session.js';
import type { Staging } from './staging.js';

const GROUP_BYTES = 32e6;

export interface StagerSettings {
  readonly partition: string | undefined;
  readonly fileBytes: number;
  /** The input file of the rows, for messages and the import notes. Default: each staged file goes by its own name. */
  readonly origin?: { readonly display: string; readonly ticket: string };
  /** Called for each file once it is queued. `ended` resolves to its task's ID when it is imported. */
  onFile(ended: Promise<string>, rows: number): void;
}

export class FileStager {
  readonly #files: RollingFiles;
  readonly #partitioner: Partitioner | undefined;
  readonly #partitions = new Set([DEFAULT_PARTITION]);

  constructor(
    private readonly session: ImportSession,
    private readonly staging: Staging,
    mapping: Mapping,
    private readonly settings: StagerSettings,
  ) {
    const isParquet = (session.options.format ?? mapping.server.importFormats[0]) === 'parquet';
    const parquet = {
      codec: 'SNAPPY',
      rowGroupBytes: groupBytesFor(session.options.file_size, GROUP_BYTES),
    } as const;
    const openEncoder = (_schema: unknown, emit: (bytes: Uint8Array) => Promise<void>): Promise<Encoder> =>
      Promise.resolve(isParquet ? parquetEncoder(mapping, parquet, emit) : mjsonEncoder(mapping, emit));
    const pathOf = (): string => staging.newPath(isParquet ? '.parquet' : '.json');
    this.#files = new RollingFiles(staging.store, { openEncoder }, settings.fileBytes, pathOf);
    this.#files.onSealed = (sealed) => this.#enqueue(sealed);
    this.#partitioner = mapping.isRouted
      ? new Partitioner(storedSchema(mapping), [PARTITION_COLUMN], (at, rows) => this.#files.write(at, rows))
      : undefined;
  }

  /** The bytes, for one partition, of the rows that are in no finished file yet. Undefined when there are none. */
  get openBytes(): number | undefined {
    return this.#partitioner?.waitingBytes ?? this.#files.openBytes;
  }

  write(batch: RecordBatch): Promise<void> {
    return this.#partitioner?.add(batch) ?? this.#files.write('', batch);
  }

  /** Ends the open files, so that every row written so far is queued. */
  async cut(): Promise<void> {
    await this.#partitioner?.drain();
    await this.#files.end();
  }

  /** Drops the rows that are in no finished file. */
  discard(): Promise<void> {
    return this.#files.discard().finally(() => this.#partitioner?.close());
  }

  async #enqueue({ folder, path, file, rows }: Sealed): Promise<void> {
    const { session, staging, settings } = this;
    const named = partitionValues(`${folder}/`).get(PARTITION_COLUMN) ?? undefined;
    if (named !== undefined && !this.#partitions.has(named)) {
      await createPartition(session.connection, named);
      this.#partitions.add(named);
    }
    await file.publish();
    this.#files.staged.delete(path);
    const { ended } = await session.queue.add({
      file: staging.locate(path),
      display: staging.store.display(path),
      isStaged: true,
      rows,
      partition: named ?? settings.partition,
      ...settings.origin,
    });
    settings.onFile(ended, rows);
  }
}

/**
 * Upserts the rows whose keys exist, and stages the rest. With no `stager`, it upserts all. Returns the number upserted.
 */
export async function upsertOrStage(
  batch: RecordBatch,
  exists: readonly boolean[],
  upsert: (rows: RecordBatch) => Promise<void>,
  stager: FileStager | undefined,
): Promise<number> {
  const all = [...exists.keys()];
  const upserted = stager ? all.filter((row) => exists[row]) : all;
  const staged = all.filter((row) => !exists[row]);
  const take = (rows: number[]): RecordBatch =>
    rows.length === batch.numRows ? batch : takeRows(batch, rows);
  // Only the upsert can be retried, so it comes before anything is written to a file.
  if (upserted.length > 0) {
    await upsert(take(upserted));
  }
  if (stager && staged.length > 0) {
    await stager.write(take(staged));
  }
  return upserted.length;
}
