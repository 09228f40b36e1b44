// Finds each field among the files that hold the same rows of a segment.
import type { Data, Leaf, Store } from 'vecferry/connector';
import { formatCount, formatRows, gatherRows, getOrMake, Type } from 'vecferry/connector';
import { DYNAMIC, type MilvusField } from '../milvus/schema/collection.js';
import { KINDS } from '../milvus/schema/field-type.js';
import { blankOf } from '../milvus/write/whole-rows.js';
import { type Binlog, openBinlog, rangeReader } from './binlog.js';
import { damaged } from './errors.js';
import { leavesOf, type TakeColumn } from './log-column.js';
import {
  type ChunkFiles,
  compareIds,
  isSince26,
  mismatch,
  type Segment,
  type StoredCollection,
} from './segment.js';
import { openField } from './types.js';

/** Milvus's own field that tells when each row was written. */
export const TIMESTAMP: MilvusField = { name: '$timestamp', kind: 'int64', nullable: false };
const TIMESTAMP_ID = '1';
const FIRST_USER_ID = 100;

interface Column {
  readonly id: string;
  readonly binlog: Binlog;
  readonly place: number;
}

/** In storage v2, a column is named for its field or for that field's ID. */
function fieldIdOf({ element }: Leaf): string {
  return String(element.field_id ?? element.name);
}

export class SegmentChunk {
  readonly #opened = new Map<string, Promise<Column[]>>();

  private constructor(
    private readonly store: Store,
    private readonly stored: StoredCollection,
    private readonly segment: Segment,
    private readonly files: ChunkFiles,
    /** The file that tells the chunk's rows and its storage version. */
    private readonly first: Binlog,
  ) {}

  static async open(
    store: Store,
    stored: StoredCollection,
    segment: Segment,
    files: ChunkFiles,
  ): Promise<SegmentChunk> {
    // In storage v1 the timestamps are the smallest file.
    const folder = files.has(TIMESTAMP_ID) ? TIMESTAMP_ID : [...files.keys()].sort(compareIds)[0];
    const open = (): Promise<Binlog> => openBinlog(rangeReader(store, files.get(folder)!));
    const chunk = new SegmentChunk(store, stored, segment, files, await open());
    chunk.#opened.set(folder, Promise.resolve(chunk.#columnsOf(folder, chunk.first)));
    return chunk;
  }

  get rows(): number {
    return this.first.rows;
  }

  /** Fails if `read` would find no file for the field. Opens none of storage v1 to tell. */
  async check(field: MilvusField): Promise<void> {
    const id = this.#idOf(field);
    const isThere = this.first.descriptor && id !== undefined ? this.files.has(id) : await this.#find(field);
    if (!isThere) {
      await this.#filler(field);
    }
  }

  /** The field's rows in stored form. */
  async read(field: MilvusField): Promise<TakeColumn> {
    const column = await this.#find(field);
    if (column) {
      return openField(column.binlog, column.place, field === DYNAMIC ? { ...field, nullable: true } : field);
    }
    const filler = await this.#filler(field);
    return (rows) => Promise.resolve(gatherRows(filler.type, rows, () => [filler, 0]));
  }

  #idOf(field: MilvusField): string | undefined {
    return field === TIMESTAMP ? TIMESTAMP_ID : this.stored.fieldIds.get(field.name);
  }

  async #find(field: MilvusField): Promise<Column | undefined> {
    const id = this.#idOf(field);
    const known = new Set(this.stored.fieldIds.values());
    const isWanted = (other: string): boolean =>
      id === undefined ? Number(other) >= FIRST_USER_ID && !known.has(other) : other === id;
    const folders = [...this.files.keys()].filter((folder) => !this.first.descriptor || isWanted(folder));
    const columns = (await Promise.all(folders.map((folder) => this.#open(folder)))).flat();
    const found = columns.filter(
      (column) => isWanted(column.id) && (id !== undefined || mayBeDynamic(column)),
    );
    if (found.length > 1) {
      const files = found.map(({ binlog }) => binlog.display).join(' and ');
      const fault = `has several columns that may be "${field.name}", in ${files}`;
      throw mismatch(this.stored, this.segment, fault);
    }
    return found.at(0);
  }

  #open(folder: string): Promise<Column[]> {
    return getOrMake(this.#opened, folder, async () =>
      this.#columnsOf(folder, await openBinlog(rangeReader(this.store, this.files.get(folder)!))),
    );
  }

  #columnsOf(folder: string, binlog: Binlog): Column[] {
    const { descriptor, display, rows } = binlog;
    if (descriptor && (descriptor.isDelta || descriptor.field !== folder)) {
      throw damaged(
        display,
        `it holds ${descriptor.isDelta ? 'deletes' : `field ${descriptor.field}`}, not field ${folder}`,
      );
    }
    if (rows !== this.rows) {
      const fault = `has ${formatRows(rows)} in ${display}, but ${formatCount(this.rows)} in ${this.first.display}`;
      throw mismatch(this.stored, this.segment, fault);
    }
    return descriptor
      ? [{ id: folder, binlog, place: 0 }]
      : leavesOf(binlog).map((leaf, place) => ({ id: fieldIdOf(leaf), binlog, place }));
  }

  /** Whether the field may be newer than these rows: no later field has values here, function outputs aside. */
  async #isNewer(field: MilvusField): Promise<boolean> {
    const idOf = (one: MilvusField): number => Number(this.#idOf(one));
    const later = this.stored.spec.collection.fields.filter(
      (one) => !one.isComputed && idOf(one) > idOf(field),
    );
    return (await Promise.all(later.map((one) => this.#find(one)))).every((column) => !column);
  }

  /** The one value of a field that was added after these rows were written. Any other field must have its file. */
  async #filler(field: MilvusField): Promise<Data> {
    const { spec, server } = this.stored;
    if (!isSince26(server) || !(field === DYNAMIC || (field.nullable && (await this.#isNewer(field))))) {
      const fault = `has no binlog of "${field.name}" for the rows of ${this.first.display}`;
      throw mismatch(this.stored, this.segment, fault);
    }
    return blankOf(field, { collection: spec.collection, server });
  }
}

/** `$meta` is the JSON field that Milvus stores but leaves out of the schema that it shows. */
function mayBeDynamic({ binlog, place }: Column): boolean {
  const { field } = leavesOf(binlog)[place];
  return binlog.descriptor
    ? binlog.descriptor.dataType === KINDS.json
    : field.name === DYNAMIC.name || (/^\d+$/.test(field.name) && field.typeId === Type.Binary);
}
