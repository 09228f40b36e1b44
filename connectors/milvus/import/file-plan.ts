// Sends one file of `vecferry import` to the collection: in place, as a copy in `target.staging`, or converted.
import type {
  CheckedBatch,
  CheckedFile,
  ColumnPlan,
  FilePlan,
  FileToImport,
  ImportOutcome,
  RecordBatch,
} from 'vecferry/connector';
import { columnPlan, FileRefusal, joinPath, messageOf, planColumns, VecferryError } from 'vecferry/connector';
import { STAGING_HINT } from '../bulk/choose-api.js';
import { ImportFailure } from '../bulk/queue.js';
import { RowSender } from '../bulk/row-sender.js';
import type { ImportSession } from '../bulk/session.js';
import { DEFAULT_PARTITION } from '../schema/collection.js';
import type { Mapping } from '../write/mapping.js';
import { MilvusWriter, whyLookUp } from '../write/writer.js';
import type { ExaminedFile } from './examine.js';

/** Zilliz Cloud's limit. Milvus's own is 16 GB. */
const MAX_FILE_BYTES = 10e9;

type Sending = { readonly ended: Promise<ImportOutcome> };

function asRefusal(error: unknown, isPartial: boolean): unknown {
  return error instanceof ImportFailure
    ? new FileRefusal(`Milvus: ${error.reason}`, error.hint, isPartial)
    : error;
}

export class MilvusFilePlan implements FilePlan {
  readonly key: readonly string[] | undefined;
  readonly columns: readonly ColumnPlan[];
  #hasExistingKeys = false;

  /** `partitions` are those that a user made. */
  constructor(
    private readonly file: FileToImport,
    private readonly examined: ExaminedFile,
    private readonly mapping: Mapping,
    private readonly session: ImportSession,
    private readonly partitions: readonly string[],
  ) {
    this.key = mapping.key && [mapping.key.name];
    this.columns = mapping.columns.map(columnPlan);
  }

  async *read(): AsyncGenerator<CheckedBatch> {
    const { convert } = planColumns(this.mapping, this.key);
    for await (const { batch, badRows } of this.examined.read()) {
      const converted = convert(batch);
      badRows.forEach((bad, row) => converted.badRows.set(row, bad));
      yield converted;
    }
  }

  async notice(batch: RecordBatch): Promise<void> {
    this.#hasExistingKeys ||= (await this.session.findExisting(this.mapping, batch)).includes(true);
  }

  async send(checked: CheckedFile): Promise<Sending> {
    if (checked.findKnown) {
      await this.session.catchUp();
      this.#hasExistingKeys = true;
    }
    const obstacle = this.#obstacle();
    const sending =
      obstacle === undefined ? await this.#sendAsItIs(checked) : await this.#convert(checked, obstacle);
    this.session.deliveries.push(sending.ended);
    return sending;
  }

  #obstacle(): string | undefined {
    const { mapping, file } = this;
    const filled = mapping.columns.find(({ isFilled }) => isFilled);
    const obstacles = [
      this.#hasExistingKeys && 'the collection may hold some of its keys',
      filled && `target.nulls fills column "${filled.name}"`,
      file.size > MAX_FILE_BYTES && 'it is larger than 10 GB',
      this.examined.obstacle(mapping),
    ];
    return obstacles.find((text): text is string => Boolean(text));
  }

  /** Why Milvus cannot read the file where it is. With no `staging`, it is assumed to be where Milvus looks. */
  async #whyCopied(): Promise<string | undefined> {
    const { file, examined } = this;
    const { staging } = this.session;
    const home = staging?.address.bucket === undefined ? (staging?.address.path ?? '') : '';
    if (staging && !file.place.startsWith(joinPath(await staging.store.place(home), ''))) {
      return `it is not in ${staging.store.display(home)}`;
    }
    return file.path.endsWith(examined.extension)
      ? undefined
      : `its name does not end in ${examined.extension}`;
  }

  async #sendAsItIs(checked: CheckedFile): Promise<Sending> {
    const { file, examined } = this;
    const { job, queue, staging } = this.session;
    const why = await this.#whyCopied();
    if (why !== undefined && !staging) {
      throw new FileRefusal(`it must be copied, since ${why}`, STAGING_HINT);
    }
    const copy =
      why === undefined
        ? undefined
        : await staging?.add(this.#blamingFile(file.chunks()), examined.extension);
    const { ended } = await queue.add({
      ...(copy === undefined ? { path: file.path, staged: false, home: file } : { path: copy, staged: true }),
      display: file.display,
      rows: checked.rows,
      partition: job.options.partition,
      ticket: checked.recordId,
    });
    const how = copy === undefined ? 'in place' : 'copied';
    // Milvus reads more strictly than we do, and what we have read can be written in a form that it takes.
    const convertInstead = async (error: unknown): Promise<ImportOutcome> => {
      if (!(error instanceof ImportFailure && error.blamesFile && staging)) {
        throw asRefusal(error, false);
      }
      return (await this.#convert(checked, `Milvus refused it as it was: ${error.reason}`)).ended;
    };
    return {
      ended: ended.then((id): ImportOutcome => ({ how, why, upserted: 0, tasks: [id] }), convertInstead),
    };
  }

  async #convert({ recordId, findKnown }: CheckedFile, why: string): Promise<Sending> {
    const { file, mapping, session } = this;
    const { connection, options } = session.job;
    if (!session.staging && !this.#hasExistingKeys) {
      throw new FileRefusal(`it must be converted, since ${why}`, STAGING_HINT);
    }
    const tasks: Promise<string>[] = [];
    const writer = this.#hasExistingKeys ? this.#openUpserter() : undefined;
    const sender = new RowSender(session, mapping, {
      // With no key, a file that is only partly in could not be completed.
      fileBytes: mapping.key ? options.file_size : MAX_FILE_BYTES,
      origin: { display: file.display, ticket: recordId },
      upsert: (rows) => connection.context.retry(async () => writer?.upsert(rows)),
      onFile: (ended) => tasks.push(ended),
    });
    try {
      for await (const { batch } of this.#blamingFile(this.read())) {
        await sender.send(batch, writer && (await session.findExisting(mapping, batch, findKnown)));
      }
      await sender.cut();
    } catch (error) {
      const isPartial = error instanceof FileRefusal && sender.upsertedRows + tasks.length > 0;
      throw isPartial ? new FileRefusal(error.message, error.hint, true) : error;
    } finally {
      await sender.discard();
    }
    const upserted = sender.upsertedRows;
    const ended = Promise.allSettled(tasks).then(async (results): Promise<ImportOutcome> => {
      const isPartial = upserted > 0 || results.some(({ status }) => status === 'fulfilled');
      const ids = await Promise.all(tasks).catch((error: unknown) =>
        Promise.reject(asRefusal(error, isPartial) as Error),
      );
      return { how: 'converted', why, upserted, tasks: ids };
    });
    return { ended };
  }

  #openUpserter(): MilvusWriter {
    const { mapping, partitions } = this;
    const { job, isLoaded } = this.session;
    const { connection, options } = job;
    const scope = { partition: options.partition, partitions: [DEFAULT_PARTITION, ...partitions] };
    const looksUp = whyLookUp(mapping, scope) !== undefined;
    if (looksUp && !isLoaded) {
      throw new FileRefusal(
        `${connection.collection} may hold some of its keys, and is not loaded, so those rows cannot be read to be replaced`,
        'load it, or set target.load: true',
      );
    }
    const load = isLoaded ? 'loaded' : 'leave';
    return new MilvusWriter(connection, mapping, { ...scope, isNew: false, looksUp, load });
  }

  /** A file that can no longer be read is that file's fault, and not the run's. */
  async *#blamingFile<Item>(items: AsyncIterable<Item>): AsyncGenerator<Item> {
    try {
      yield* items;
    } catch (error) {
      this.session.job.connection.context.signal.throwIfAborted();
      throw new FileRefusal(messageOf(error), error instanceof VecferryError ? error.hint : undefined);
    }
  }
}
