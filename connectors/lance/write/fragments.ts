// Turns a stream of batches into a few large fragments, which stay staged until the commit.
import type { Data, RecordBatch } from 'vecferry/connector';
import { batchBytes, columnBytes, columnsOf, failed, gather, makeBatch, Schema } from 'vecferry/connector';
import { fieldsOf, FRAGMENT } from '../format/manifest.js';
import { Message } from '../format/message.js';
import { blobKindOf } from '../types.js';
import { ColumnWriter, type FragmentTarget } from './column-writer.js';

/** Lance's own size, below which its compaction would write a fragment again. */
const FRAGMENT_ROWS = 1024 * 1024;
/** A fragment that cannot be joined from chunks is in memory whole. */
const FRAGMENT_BYTES = { joined: 8 * 1024 ** 3, whole: 40 * 1024 ** 2 };
/** A checkpoint does not end a fragment that has fewer rows and fewer bytes than this. */
const LEAST_CUT = { rows: 1000, bytes: 4 * 1024 ** 2 };
/** Below this size, a checkpoint ends a fragment only if it has half as many rows as all before it, so few are small. */
const LARGE_CUT_BYTES = 1024 ** 3;
const WIDE_BYTES_A_ROW = 256;

/** A blob's descriptor holds its position in the file, and format 2.0 wants a struct's header in one page. */
function canJoin({ mapping: { schema, fileFormat }, table }: FragmentTarget): boolean {
  const hasStruct = fieldsOf(table).some(({ type }) => type.includes('struct'));
  return !schema.fields.some(blobKindOf) && !(fileFormat === '2.0' && hasStruct);
}

/** Narrow columns get a file of their own. Among vectors they would be cut into tiny pages, a read for each. */
function groupColumns(batch: RecordBatch): number[][] {
  const isWide = columnsOf(batch).map((data) => columnBytes(data) >= WIDE_BYTES_A_ROW * batch.numRows);
  const groups = [false, true].map((wanted) =>
    [...isWide.keys()].filter((index) => isWide[index] === wanted),
  );
  return groups.filter((group) => group.length > 0);
}

/** With `copies`, the columns are copied, which frees a buffer that they may share with the wide ones. */
function pickColumns(batch: RecordBatch, places: readonly number[], copies: boolean): RecordBatch {
  const columns = places.map((index) => columnsOf(batch)[index]);
  const schema = new Schema(places.map((index) => batch.schema.fields[index]));
  const copy = (data: Data): Data => gather(data.type, [{ data, start: 0, end: data.length }]);
  return makeBatch(schema, batch.numRows, copies ? columns.map(copy) : columns);
}

export class FragmentWriter {
  readonly #fragments: Message[];
  readonly #joins: boolean;
  #writers: ColumnWriter[] = [];
  #rows = 0;
  #bytes = 0;

  constructor(
    private readonly to: FragmentTarget,
    earlier: readonly Message[],
  ) {
    this.#fragments = [...earlier];
    this.#joins = canJoin(to);
  }

  /** Whether a checkpoint may call `end`. */
  get mayEnd(): boolean {
    const before = this.#fragments.reduce((sum, fragment) => sum + fragment.number(FRAGMENT.rows), 0);
    const isTiny = this.#rows < LEAST_CUT.rows && this.#bytes < LEAST_CUT.bytes;
    return this.#rows === 0 || this.#bytes >= LARGE_CUT_BYTES || (!isTiny && 2 * this.#rows >= before);
  }

  /** The batch holds every column of the table. */
  async write(batch: RecordBatch): Promise<void> {
    if (batch.numRows === 0) {
      return;
    }
    if (this.#writers.length === 0) {
      const groups = this.#joins ? groupColumns(batch) : [[...columnsOf(batch).keys()]];
      this.#writers = groups.map((columns) => new ColumnWriter(this.to, columns, this.#joins));
    }
    for (const writer of this.#writers) {
      await writer.write(pickColumns(batch, writer.columns, writer !== this.#writers.at(-1)));
    }
    this.#rows += batch.numRows;
    this.#bytes += batchBytes(batch);
    if (this.#rows >= FRAGMENT_ROWS || this.#bytes >= FRAGMENT_BYTES[this.#joins ? 'joined' : 'whole']) {
      await this.#endFragment();
    }
  }

  /** All fragments so far, with no ids yet. Later rows begin a new one. */
  async end(): Promise<readonly Message[]> {
    await this.#endFragment();
    return this.#fragments;
  }

  /** Waits until nothing more is being written. */
  async idle(): Promise<void> {
    await Promise.all(this.#writers.map((writer) => writer.idle()));
  }

  async #endFragment(): Promise<void> {
    const fragments: { files: Message[]; rows: number }[] = [];
    for (const writer of this.#writers) {
      const files = await writer.endFiles();
      const written = files.reduce((sum, { rows }) => sum + rows, 0);
      if (written !== this.#rows) {
        throw failed(`Lance was given ${this.#rows} rows and encoded ${written}`);
      }
      files.forEach(({ entry, rows }, index) => (fragments[index] ??= { files: [], rows }).files.push(entry));
    }
    for (const { files, rows } of fragments) {
      this.#fragments.push(Message.of({ [FRAGMENT.files]: files, [FRAGMENT.rows]: rows }));
    }
    this.#rows = 0;
    this.#bytes = 0;
  }
}
