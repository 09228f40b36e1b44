// Sends converted rows to the collection: by upsert if their keys exist, and otherwise in files in `target.staging`.
// Each file is queued for import while the next is written.
import type { Encoder, RecordBatch, Sealed } from 'vecferry/connector';
import {
  groupBytesFor,
  indexesWhere,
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

const GROUP_BYTES = 32e6;

interface SenderSettings {
  readonly fileBytes: number;
  /** The input file of the rows, for messages and the import notes. Default: each staged file goes by its own name. */
  readonly origin?: { readonly display: string; readonly ticket: string };
  upsert(rows: RecordBatch): Promise<void>;
  /** Called for each file once it is queued. `ended` resolves to its task's ID when it is imported. */
  onFile(ended: Promise<string>, rows: number): void;
}

export class RowSender {
  upsertedRows = 0;
  /** Undefined with no `target.staging`. All rows then go by upsert. */
  readonly #files: RollingFiles | undefined;
  readonly #partitioner: Partitioner | undefined;
  readonly #partitions = new Set([DEFAULT_PARTITION]);

  constructor(
    private readonly session: ImportSession,
    mapping: Mapping,
    private readonly settings: SenderSettings,
  ) {
    const { staging, job } = session;
    if (!staging) {
      return;
    }
    const isParquet = (job.options.format ?? mapping.server.importFormats[0]) === 'parquet';
    const rowGroupBytes = groupBytesFor(job.options.file_size, GROUP_BYTES);
    const parquet = { codec: 'SNAPPY', rowGroupBytes } as const;
    const openEncoder = (_schema: unknown, emit: (bytes: Uint8Array) => Promise<void>): Promise<Encoder> =>
      Promise.resolve(isParquet ? parquetEncoder(mapping, parquet, emit) : mjsonEncoder(mapping, emit));
    const pathOf = (): string => staging.newPath(isParquet ? '.parquet' : '.json');
    const files = (this.#files = new RollingFiles(
      staging.store,
      { openEncoder },
      settings.fileBytes,
      pathOf,
    ));
    files.onSealed = (sealed) => this.#enqueue(sealed, staging.store.display(sealed.path));
    this.#partitioner = mapping.isRouted
      ? new Partitioner(storedSchema(mapping), [PARTITION_COLUMN], (at, rows) => files.write(at, rows))
      : undefined;
  }

  /** The bytes, for one partition, of the rows that are in no finished file yet. Undefined when there are none. */
  get openBytes(): number | undefined {
    return this.#partitioner?.waitingBytes ?? this.#files?.openBytes;
  }

  /** `exists` says for each row whether its key may be in the collection. Without it, all keys are new. */
  async send(batch: RecordBatch, exists: readonly boolean[] = []): Promise<void> {
    const added = indexesWhere(batch.numRows, (row) => !exists[row]);
    const upserted = indexesWhere(batch.numRows, (row) => exists[row] || !this.#files);
    const take = (rows: number[]): RecordBatch =>
      rows.length === batch.numRows ? batch : takeRows(batch, rows);
    // Only the upsert can be retried, so it comes before anything is written to a file.
    if (upserted.length > 0) {
      await this.session.queue.gate.writing(() => this.settings.upsert(take(upserted)));
    }
    if (!this.#files) {
      this.session.addedRows += added.length;
    } else if (added.length > 0) {
      await (this.#partitioner?.add(take(added)) ?? this.#files.write('', take(added)));
    }
    this.upsertedRows += upserted.length;
  }

  /** Ends the open files, so that every row sent so far is queued. */
  async cut(): Promise<void> {
    await this.#partitioner?.drain();
    await this.#files?.end();
  }

  /** Drops the rows that are in no finished file. */
  async discard(): Promise<void> {
    await this.#files?.discard().finally(() => this.#partitioner?.close());
  }

  async #enqueue({ folder, path, file, rows }: Sealed, display: string): Promise<void> {
    const { job, queue } = this.session;
    const { origin } = this.settings;
    const named = partitionValues(`${folder}/`).get(PARTITION_COLUMN) ?? undefined;
    if (named !== undefined && !this.#partitions.has(named)) {
      await createPartition(job.connection, named);
      this.#partitions.add(named);
    }
    await file.publish();
    this.#files?.staged.delete(path);
    const partition = named ?? job.options.partition;
    const { ended } = await queue.add({ path, staged: true, display, rows, partition, ...origin });
    this.settings.onFile(ended, rows);
  }
}
