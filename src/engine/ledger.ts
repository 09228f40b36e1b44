// The keys of the rows that a job wrote: the only rows that it may delete. docs/guarantees.md has the format.
import { appendFile, type FileHandle, mkdir, open, readdir, rename, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { crc32 } from 'node:zlib';
import { type RecordBatch, Schema } from '../core/arrow.js';
import { columnNamed, makeBatch } from '../core/batch.js';
import { VecferryError } from '../core/errors.js';
import { fromIpc, toIpc } from '../formats/ipc.js';
import { writingState } from './state.js';

const SEGMENT = '.keys';
/** Keys of rows that a staged target has not yet shown. They are not the job's rows, and no later run reads them. */
const DRAFT = '.draft';
/** A record's length and its CRC-32. */
const FRAME_BYTES = 8;

export function keyColumns(batch: RecordBatch, key: readonly string[]): RecordBatch {
  const fields = key.flatMap((name) => batch.schema.fields.filter((field) => field.name === name));
  return makeBatch(
    new Schema(fields),
    batch.numRows,
    key.map((name) => columnNamed(batch, name)),
  );
}

async function readAt(file: FileHandle, position: number, length: number): Promise<Buffer> {
  return (await file.read(Buffer.allocUnsafeSlow(length), 0, length, position)).buffer;
}

/** A run that was killed can leave half a record at the end. Its rows were not sent. */
async function* readSegment(path: string): AsyncGenerator<RecordBatch> {
  const file = await open(path);
  try {
    const { size } = await file.stat();
    for (let position = 0; position + FRAME_BYTES <= size;) {
      const frame = await readAt(file, position, FRAME_BYTES);
      const length = frame.readUInt32LE(0);
      position += FRAME_BYTES + length;
      if (position > size) {
        return;
      }
      const bytes = await readAt(file, position - length, length);
      if (length === 0 || crc32(bytes) !== frame.readUInt32LE(4)) {
        throw new VecferryError('stopped', `the ledger ${path} is damaged`, {
          hint: 'remove that file; rows that only it names are then never deleted, and verify lists them as extra',
        });
      }
      yield* fromIpc(bytes);
    }
  } finally {
    await file.close();
  }
}

export class Ledger {
  readonly #name = `${Date.now()}-${process.pid}`;
  /** This run's file, once it has one. */
  #own: string | undefined;

  private constructor(
    private readonly folder: string,
    /** The names of earlier runs' files. */
    private earlier: readonly string[],
  ) {}

  /** Writes nothing. */
  static async open(jobFolder: string): Promise<Ledger> {
    const folder = join(jobFolder, 'ledger');
    return new Ledger(folder, await readdir(folder).catch(() => []));
  }

  get isEmpty(): boolean {
    return !this.earlier.some((name) => name.endsWith(SEGMENT));
  }

  /** Call before the rows are sent, so that a killed run leaves no row that the job does not know as its own. */
  async record(keys: RecordBatch, isDraft = false): Promise<void> {
    const bytes = toIpc(keys.schema, [keys]);
    const frame = Buffer.allocUnsafe(FRAME_BYTES);
    frame.writeUInt32LE(crc32(bytes), frame.writeUInt32LE(bytes.length));
    await writingState(this.folder, async () => {
      await (this.#own ?? mkdir(this.folder, { recursive: true }));
      this.#own ??= join(this.folder, this.#name + (isDraft ? DRAFT : SEGMENT));
      await appendFile(this.#own, Buffer.concat([frame, bytes]));
    });
  }

  /** Makes this run's keys count, drafts too, and survive a loss of power. Nothing is recorded after it. */
  async commit(): Promise<void> {
    const path = this.#own;
    if (path !== undefined) {
      await writingState(this.folder, async () => {
        const file = await open(path, 'r+');
        await file.datasync().finally(() => file.close());
        await rename(path, join(this.folder, this.#name + SEGMENT));
      });
    }
  }

  /** The keys that earlier runs recorded. One can come more than once. */
  async *earlierKeys(): AsyncGenerator<RecordBatch> {
    for (const name of this.earlier.filter((file) => file.endsWith(SEGMENT))) {
      yield* readSegment(join(this.folder, name));
    }
  }

  /** Leaves only what this run has recorded. */
  async forgetEarlier(): Promise<void> {
    for (const name of this.earlier.filter((file) => file.endsWith(SEGMENT) || file.endsWith(DRAFT))) {
      await writingState(this.folder, () => rm(join(this.folder, name), { force: true }));
    }
    this.earlier = [];
  }
}
