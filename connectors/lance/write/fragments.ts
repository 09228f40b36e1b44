// Turns a stream of batches into a few large fragments, which stay staged until the commit.
import type { RecordBatch } from '../../../src/core/arrow.js';
import { batchBytes } from '../../../src/core/batch.js';
import { failed, VecferryError } from '../../../src/core/errors.js';
import type { StagedFile } from '../../../src/storage/store.js';
import { lanceReason } from '../errors.js';
import { JoinedFile, splitDataFile } from '../format/data-file.js';
import { DATA_FILE, FIELD, fieldIds, FRAGMENT, type Manifest, MANIFEST } from '../format/manifest.js';
import { Message, packed } from '../format/message.js';
import type { Layout } from '../layout.js';
import { blobKindOf } from '../types.js';
import type { Draft } from './draft.js';
import { type Chunk, encodeChunk } from './encoder.js';

/** Lance's own size, below which its compaction would write a fragment again. */
const FRAGMENT_ROWS = 1024 * 1024;
const FRAGMENT_BYTES = 8 * 1024 ** 3;
/** Several copies of a chunk are in memory at once. One that cannot be joined is a whole fragment. */
const CHUNK_BYTES = { joined: 12 * 1024 ** 2, alone: 48 * 1024 ** 2 };
const CHUNK_ROWS = FRAGMENT_ROWS / 4;

interface OpenFragment {
  readonly joined: JoinedFile;
  readonly staged: StagedFile;
  readonly entry: Message;
}

/** A blob's descriptor holds its position in the file, and format 2.0 wants a struct's header in one page. */
function canJoin({ schema, fileFormat }: Layout, { message }: Manifest): boolean {
  const isStruct = (field: Message): boolean => field.text(FIELD.logicalType).includes('struct');
  return (
    !schema.fields.some(blobKindOf) &&
    !(fileFormat === '2.0' && message.messages(MANIFEST.fields).some(isStruct))
  );
}

export class FragmentWriter {
  readonly #fragments: Message[] = [];
  readonly #canJoin: boolean;
  #held: RecordBatch[] = [];
  #heldBytes = 0;
  #heldRows = 0;
  /** One chunk is encoded while the one before it is stored, and the next is gathered. */
  #encoding: Promise<unknown> = Promise.resolve();
  #storing: Promise<void> = Promise.resolve();
  #open: OpenFragment | undefined;

  /** The field ids in `table` are the ones that the files are listed with. */
  constructor(
    private readonly draft: Draft,
    private readonly layout: Layout,
    private readonly table: Manifest,
  ) {
    this.#canJoin = canJoin(layout, table);
  }

  /** The batch holds every column of the layout. */
  async write(batch: RecordBatch): Promise<void> {
    this.#held.push(batch);
    this.#heldBytes += batchBytes(batch);
    this.#heldRows += batch.numRows;
    if (this.#heldBytes >= CHUNK_BYTES[this.#canJoin ? 'joined' : 'alone'] || this.#heldRows >= CHUNK_ROWS) {
      await this.#flush();
    }
  }

  /** The fragments, with no ids yet. */
  async end(): Promise<readonly Message[]> {
    await this.#flush();
    await this.#storing;
    await this.#closeFragment();
    return this.#fragments;
  }

  /** Waits until nothing more is being written. */
  async settle(): Promise<void> {
    await Promise.allSettled([this.#storing]);
  }

  async #flush(): Promise<void> {
    const [batches, rows] = [this.#held, this.#heldRows];
    [this.#held, this.#heldBytes, this.#heldRows] = [[], 0, 0];
    await this.#encoding;
    if (rows === 0) {
      return;
    }
    const encoded = Promise.allSettled([this.#storing, this.#encode(batches, rows)]).then((results) => {
      const [, chunk] = results.map((result) => {
        if (result.status === 'rejected') {
          throw result.reason;
        }
        return result.value;
      });
      return chunk as Chunk;
    });
    this.#encoding = encoded.then(() => undefined);
    this.#storing = encoded.then((chunk) => this.#store(chunk));
    // A failure is thrown by the next call.
    [this.#encoding, this.#storing].forEach((work) => void work.catch(() => undefined));
  }

  async #encode(batches: readonly RecordBatch[], rows: number): Promise<Chunk> {
    const chunk = await encodeChunk(batches, this.layout.schema, this.layout.fileFormat).catch(
      (error: unknown) => {
        const reason = lanceReason(error);
        const hint = /space|permission|quota/i.test(reason)
          ? 'point TMPDIR at a folder with free space'
          : undefined;
        throw error instanceof VecferryError
          ? error
          : failed(`Lance cannot encode the rows: ${reason}`, hint);
      },
    );
    const fragments = chunk.manifest.message.messages(MANIFEST.fragments);
    const written = fragments.reduce((sum, fragment) => sum + fragment.number(FRAGMENT.rows), 0);
    if (written !== rows) {
      throw failed(`Lance was given ${rows} rows and encoded ${written}`);
    }
    return chunk;
  }

  /** A data file's entry, with the chunk's field ids changed to the table's. */
  #entryFor(file: Message, chunk: Manifest, name: string): Message {
    const ids = fieldIds(this.table);
    const tableIds = new Map([...fieldIds(chunk)].map(([path, id]) => [id, ids.get(path)]));
    const fields = file.numbers(DATA_FILE.fields).map((id) => tableIds.get(id));
    if (fields.includes(undefined)) {
      throw failed('Lance encoded the rows with a field that the table does not have');
    }
    return file.with({ [DATA_FILE.path]: name, [DATA_FILE.fields]: packed(fields as number[]) });
  }

  async #store({ manifest, files }: Chunk): Promise<void> {
    for (const fragment of manifest.message.messages(MANIFEST.fragments)) {
      const file = fragment.message(FRAGMENT.files);
      const path = file.text(DATA_FILE.path);
      const part = this.#canJoin ? splitDataFile(files.get(path) as Buffer) : undefined;
      if (!part || this.#open?.joined.accepts(part) === false) {
        await this.#closeFragment();
      }
      const stem = `${this.draft.id}-${this.#fragments.length}`;
      if (!part) {
        const oldStem = path.replace(/\.lance$/, '');
        for (const [name, bytes] of [...files].filter(([candidate]) => candidate.startsWith(oldStem))) {
          await this.draft.add(`data/${stem}${name.slice(oldStem.length)}`, bytes);
        }
        this.#list(this.#entryFor(file, manifest, `${stem}.lance`), fragment.number(FRAGMENT.rows));
        continue;
      }
      const { joined, staged } = (this.#open ??= {
        joined: new JoinedFile(part),
        staged: await this.draft.stage(`data/${stem}.lance`),
        entry: this.#entryFor(file, manifest, `${stem}.lance`),
      });
      for (const bytes of joined.add(part)) {
        await staged.write(bytes);
      }
      if (joined.rows >= FRAGMENT_ROWS || joined.size >= FRAGMENT_BYTES) {
        await this.#closeFragment();
      }
    }
  }

  async #closeFragment(): Promise<void> {
    if (this.#open) {
      const { joined, staged, entry } = this.#open;
      this.#open = undefined;
      await staged.write(joined.end());
      await staged.seal();
      this.#list(
        entry.with({ [DATA_FILE.size]: joined.size, [DATA_FILE.metadataSize]: undefined }),
        joined.rows,
      );
    }
  }

  #list(file: Message, rows: number): void {
    this.#fragments.push(Message.of({ [FRAGMENT.files]: file, [FRAGMENT.rows]: rows }));
  }
}
