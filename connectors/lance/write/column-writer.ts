// Writes some columns of a stream of batches into data files, a chunk at a time.
import type { RecordBatch, StagedFile } from 'vecferry/connector';
import { batchBytes, concatBatches, failed, Schema, VecferryError } from 'vecferry/connector';
import { lanceReason } from '../errors.js';
import { JoinedFile, splitDataFile } from '../format/data-file.js';
import { DATA_FILE, fieldIds, FRAGMENT, type Manifest, MANIFEST } from '../format/manifest.js';
import { type Message, packed } from '../format/message.js';
import type { TableMapping } from '../mapping.js';
import type { Draft } from './draft.js';
import { type Chunk, encodeChunk } from './encoder.js';

/** A chunk becomes a page of each column. Several copies of it are in memory at once, and malloc keeps more. */
const CHUNK_BYTES = 3 * 1024 ** 2;
/** Each chunk has a fixed cost, which a few images would not be worth, so it grows to this many rows or bytes. */
const SMALL_CHUNK = { rows: 96, bytes: 8 * 1024 ** 2 };
/** More batches than this are merged. Many small buffers among the wide columns' large ones fragment malloc's heap. */
const MOST_HELD = 16;

export interface FragmentTarget {
  readonly draft: Draft;
  readonly mapping: TableMapping;
  /** The files are listed with the field ids of this manifest. */
  readonly table: Manifest;
}

/** A data file as a manifest lists it. */
interface ListedFile {
  readonly entry: Message;
  readonly rows: number;
}

export class ColumnWriter {
  readonly #schema: Schema;
  #held: RecordBatch[] = [];
  #heldBytes = 0;
  /** One chunk is written while the next is gathered. */
  #writing: Promise<void> = Promise.resolve();
  #open: { readonly joined: JoinedFile; readonly staged: StagedFile; readonly entry: Message } | undefined;
  #files: ListedFile[] = [];

  /** Without `joins`, all rows up to `endFiles` are one chunk, and its files stay as Lance wrote them. */
  constructor(
    private readonly to: FragmentTarget,
    /** The positions of this writer's columns in the table's schema. */
    readonly columns: readonly number[],
    private readonly joins: boolean,
  ) {
    const { fields, metadata } = to.mapping.schema;
    const own = columns.map((index) => fields[index]);
    this.#schema = new Schema(own, metadata);
  }

  /** The batch holds this writer's columns. */
  async write(batch: RecordBatch): Promise<void> {
    this.#held.push(batch);
    this.#heldBytes += batchBytes(batch);
    const rows = this.#held.reduce((sum, { numRows }) => sum + numRows, 0);
    if (this.joins && this.#heldBytes >= (rows < SMALL_CHUNK.rows ? SMALL_CHUNK.bytes : CHUNK_BYTES)) {
      await this.#flush();
    } else if (this.#held.length >= MOST_HELD && this.#heldBytes < CHUNK_BYTES) {
      this.#held = [concatBatches(batch.schema, this.#held)];
    }
  }

  /** The files of the rows since the last call. With `joins` there is one. */
  async endFiles(): Promise<ListedFile[]> {
    await this.#flush();
    await this.#writing;
    if (this.#open) {
      const { joined, staged, entry } = this.#open;
      this.#open = undefined;
      await staged.write(joined.end());
      await staged.seal();
      const sized = entry.with({ [DATA_FILE.size]: joined.size, [DATA_FILE.metadataSize]: undefined });
      this.#files.push({ entry: sized, rows: joined.rows });
    }
    return this.#files.splice(0);
  }

  /** Waits until nothing more is being written. */
  async idle(): Promise<void> {
    await this.#writing.catch(() => undefined);
  }

  async #flush(): Promise<void> {
    await this.#writing;
    const batches = this.#held.splice(0);
    this.#heldBytes = 0;
    if (batches.length > 0) {
      this.#writing = this.#encode(batches).then((chunk) => this.#store(chunk));
      // A failure is thrown by the next call.
      void this.idle();
    }
  }

  async #encode(batches: readonly RecordBatch[]): Promise<Chunk> {
    try {
      return await encodeChunk(batches, this.#schema, this.to.mapping.fileFormat);
    } catch (error) {
      const reason = lanceReason(error);
      const hint = /space|permission|quota/i.test(reason)
        ? 'point TMPDIR at a folder with free space'
        : undefined;
      throw error instanceof VecferryError ? error : failed(`Lance cannot encode the rows: ${reason}`, hint);
    }
  }

  /** A data file's entry, with the chunk's field ids changed to the table's. */
  #entryFor(file: Message, chunk: Manifest, stem: string): Message {
    const ids = fieldIds(this.to.table);
    const tableIds = new Map([...fieldIds(chunk)].map(([path, id]) => [id, ids.get(path)]));
    const fields = file.numbers(DATA_FILE.fields).map((id) => tableIds.get(id));
    if (fields.includes(undefined)) {
      throw failed('Lance encoded the rows with a field that the table does not have');
    }
    return file.with({ [DATA_FILE.path]: `${stem}.lance`, [DATA_FILE.fields]: packed(fields as number[]) });
  }

  async #store(chunk: Chunk): Promise<void> {
    for (const fragment of chunk.manifest.message.messages(MANIFEST.fragments)) {
      const file = fragment.message(FRAGMENT.files);
      if (this.joins) {
        await this.#join(chunk, file);
      } else {
        await this.#copy(chunk, file, fragment.number(FRAGMENT.rows));
      }
    }
  }

  async #join({ manifest, files }: Chunk, file: Message): Promise<void> {
    const part = splitDataFile(files.get(file.text(DATA_FILE.path)) as Buffer);
    if (!part || this.#open?.joined.accepts(part) === false) {
      throw failed('Lance encoded the rows in a form whose pages vecferry cannot join');
    }
    if (!this.#open) {
      const stem = this.to.draft.newStem();
      const entry = this.#entryFor(file, manifest, stem);
      const joined = new JoinedFile(part);
      this.#open = { joined, staged: await this.to.draft.stage(`data/${stem}.lance`), entry };
    }
    for (const bytes of this.#open.joined.add(part)) {
      await this.#open.staged.write(bytes);
    }
  }

  async #copy({ manifest, files }: Chunk, file: Message, rows: number): Promise<void> {
    const stem = this.to.draft.newStem();
    const oldStem = file.text(DATA_FILE.path).replace(/\.lance$/, '');
    for (const [name, bytes] of [...files].filter(([candidate]) => candidate.startsWith(oldStem))) {
      await this.to.draft.add(`data/${stem}${name.slice(oldStem.length)}`, bytes);
    }
    this.#files.push({ entry: this.#entryFor(file, manifest, stem), rows });
  }
}
