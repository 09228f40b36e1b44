// Writes one Parquet file, a row group at a time.
import type { CompressionCodec, FileMetaData, RowGroup, SchemaElement } from 'hyparquet';
import type { Data, Field, RecordBatch, Schema } from '../../core/arrow.js';
import { columnsOf } from '../../core/columnar/batch.js';
import { columnBytes } from '../../core/columnar/column.js';
import { plainField } from '../../core/columnar/plain.js';
import { toIpc } from '../ipc.js';
import { ChunkWriter } from './chunk.js';
import { elementsOf } from './elements.js';
import { ARROW_SCHEMA_KEY, MAGIC } from './footer.js';
import { ByteWriter, parquetSchema, writeMetadata } from './hyparquet.js';
import { shred } from './shred.js';
import { buildTree, type ColumnNode, type Leaf, leavesOf } from './tree.js';

const PAGE_BYTES = 1024 * 1024;
const SMALL_PIECE_BYTES = 256 * 1024;
const MAX_GROUP_ROWS = 1024 * 1024;
/** An IPC stream ends with this many bytes, which are not part of its schema. */
const END_OF_STREAM_BYTES = 8;

export interface ParquetSettings {
  readonly codec: CompressionCodec;
  /** Before compression. */
  readonly rowGroupBytes: number;
}

/** A file has at least eight row groups, so that it can end near its size. */
export function groupBytesFor(fileBytes: number, mostBytes: number): number {
  return Math.min(mostBytes, fileBytes / 8);
}

/** Every field must be one that `elementsOf` takes. */
export function parquetSchemaOf(fields: readonly Field[]): {
  elements: SchemaElement[];
  columns: ColumnNode[];
} {
  const plain = fields.map(plainField);
  const elements = [
    { name: 'schema', num_children: plain.length },
    ...plain.flatMap((field) => elementsOf(field) ?? []),
  ];
  return { elements, columns: buildTree(parquetSchema({ schema: elements }), [], '') };
}

/** The schema's metadata, and the schema itself for Arrow's readers. */
export function footerPairs(schema: Schema): { key: string; value: string }[] {
  const encoded = Buffer.from(toIpc(schema, []).subarray(0, -END_OF_STREAM_BYTES)).toString('base64');
  return [...schema.metadata, [ARROW_SCHEMA_KEY, encoded]].map(([key, value]) => ({ key, value }));
}

function* pagesOf(data: Data): Generator<Data> {
  const rows = Math.ceil(data.length / Math.ceil((1 + columnBytes(data)) / PAGE_BYTES));
  for (let start = 0; start < data.length; start += rows) {
    yield data.slice(start, Math.min(rows, data.length - start));
  }
}

/** Joins small pieces, so that a wide table does not cost a write for each of its pages. */
function* coalesce(pieces: readonly Uint8Array[]): Generator<Uint8Array> {
  let [held, bytes] = [[] as Uint8Array[], 0];
  for (const piece of pieces) {
    if (held.length > 0 && bytes + piece.length > SMALL_PIECE_BYTES) {
      yield held.length === 1 ? held[0] : Buffer.concat(held);
      [held, bytes] = [[], 0];
    }
    held.push(piece);
    bytes += piece.length;
  }
  yield held.length === 1 ? held[0] : Buffer.concat(held);
}

export class ParquetWriter {
  readonly #layout: ReturnType<typeof parquetSchemaOf>;
  readonly #groups: RowGroup[] = [];
  readonly #chunks = new Map<Leaf, ChunkWriter>();
  #rows = 0;
  #bytes = 0;
  #position = MAGIC.length;
  /** The row group on its way out, while the next one is encoded. */
  #sending: Promise<void> | undefined;

  /** `schema` is recorded for Arrow's readers as it is; batches hold its plain form. */
  constructor(
    private readonly schema: Schema,
    private readonly settings: ParquetSettings,
    private readonly emit: (bytes: Uint8Array) => Promise<void>,
  ) {
    this.#layout = parquetSchemaOf(schema.fields);
  }

  async write(batch: RecordBatch): Promise<void> {
    for (const [index, column] of this.#layout.columns.entries()) {
      for (const shredded of [...pagesOf(columnsOf(batch)[index])].flatMap((page) => shred(column, page))) {
        const chunk = this.#chunks.get(shredded.leaf) ?? new ChunkWriter(shredded.leaf, this.settings.codec);
        this.#chunks.set(shredded.leaf, chunk);
        this.#bytes += chunk.add(shredded);
      }
    }
    this.#rows += batch.numRows;
    if (this.#bytes >= this.settings.rowGroupBytes || this.#rows >= MAX_GROUP_ROWS) {
      await this.#endGroup();
    }
  }

  async end(): Promise<void> {
    await this.#endGroup();
    await this.#sending;
    const metadata: FileMetaData = {
      version: 1,
      created_by: 'vecferry version 1.0.0 (build parquet)',
      schema: this.#layout.elements,
      num_rows: this.#groups.reduce((sum, group) => sum + group.num_rows, 0n),
      row_groups: this.#groups,
      key_value_metadata: footerPairs(this.schema),
      metadata_length: 0,
    };
    const writer = new ByteWriter();
    writeMetadata(writer, metadata);
    await this.emit(Buffer.concat([writer.getBytes(), Buffer.from(MAGIC)]));
  }

  async #endGroup(): Promise<void> {
    await (this.#sending ?? this.emit(Buffer.from(MAGIC)));
    const chunks = this.#layout.columns
      .flatMap(leavesOf)
      .map((leaf) => this.#chunks.get(leaf) as ChunkWriter);
    this.#sending = this.#rows > 0 ? this.#send(chunks, this.#rows) : Promise.resolve();
    this.#sending.catch(() => undefined);
    this.#chunks.clear();
    [this.#rows, this.#bytes] = [0, 0];
  }

  async #send(chunks: readonly ChunkWriter[], rows: number): Promise<void> {
    const start = BigInt(this.#position);
    const group: RowGroup = { columns: [], num_rows: BigInt(rows), total_byte_size: 0n, file_offset: start };
    const all: Uint8Array[][] = [];
    for (const open of chunks) {
      const { pieces, chunk } = await open.finish(this.#position);
      this.#position += Number(chunk.meta_data?.total_compressed_size);
      group.total_byte_size += chunk.meta_data?.total_uncompressed_size ?? 0n;
      group.columns.push(chunk);
      all.push(pieces);
    }
    this.#groups.push({ ...group, total_compressed_size: BigInt(this.#position) - start });
    for (const piece of coalesce(all.flat())) {
      await this.emit(piece);
    }
  }
}
