// Goes through the log's events and collects the keys of one table's rows that they touch.
import { TransientError } from 'vecferry/connector';
import type { Table } from '../../catalog.js';
import type { Server } from '../../session.js';
import { GapError } from '../feed.js';
import type { CascadingParent } from './definitions.js';
import type { EventStream, StreamPosition } from './event-stream.js';
import {
  type BinlogEvent,
  EventType,
  GTID_TYPES,
  INERT_TYPES,
  readQuery,
  readTableMap,
  readXid,
  unpackPayload,
} from './events.js';
import type { KeyCodec } from './key-texts.js';
import { type ColumnFormats, readColumnFormats, ROW_EVENTS, type RowImage, rowImages } from './row-images.js';
import { type BinlogOffset, isBefore } from './server-log.js';
import { endedXa, gapIn } from './statements.js';
import { type KeyColumn, TouchedKeys } from './touched-keys.js';

const MAX_XA_KEYS = 10_000;
/** So many heartbeats in a row take half a minute. */
const MAX_HEARTBEATS = 120;

const STATEMENT_TYPES: readonly number[] = [EventType.query, EventType.compressedQuery, EventType.loadQuery];

export interface WatchedTable {
  readonly table: Table;
  readonly parents: readonly CascadingParent[];
  readonly columns: readonly KeyColumn[];
  readonly codecs: readonly KeyCodec[];
  readonly server: Server;
}

/** `prepared` are XA transactions that are still open there, and are known not to touch the table. */
export type BinlogProgress = StreamPosition & { readonly prepared: readonly string[] };

interface MappedTable {
  readonly formats: ColumnFormats;
  readonly isOwn: boolean;
  readonly parents: readonly CascadingParent[];
}

function isChange([before, after]: RowImage[]): boolean {
  const hex = (bytes: Buffer | null | undefined): string | undefined => bytes?.toString('hex');
  return after.some((bytes, index) => bytes !== undefined && hex(bytes) !== hex(before[index]));
}

export class Tracker {
  touched: TouchedKeys;
  readonly #keyNumbers: number[];
  readonly #mapped = new Map<number, MappedTable>();
  /** The current transaction's keys, if all are known and few. An XA transaction's rows change only when it commits. */
  #transactionKeys: string[] | undefined = [];
  readonly #prepared: Map<string, readonly string[]>;

  constructor(
    readonly stream: EventStream,
    private readonly watch: WatchedTable,
    prepared: readonly string[],
  ) {
    this.touched = new TouchedKeys(watch.columns);
    this.#keyNumbers = watch.columns.map(({ origin }) => watch.table.columns.indexOf(origin));
    this.#prepared = new Map(prepared.map((xid) => [xid, []]));
  }

  get progress(): BinlogProgress {
    const prepared = [...this.#prepared].filter(([, keys]) => keys.length === 0).map(([xid]) => xid);
    return { ...this.stream.position, prepared };
  }

  async readUpTo(place: BinlogOffset): Promise<void> {
    let heartbeats = 0;
    await this.#readWhile(
      () => isBefore(this.stream.position, place) && heartbeats < MAX_HEARTBEATS,
      (event) => (heartbeats = event.type === EventType.heartbeat ? heartbeats + 1 : 0),
    );
    if (isBefore(this.stream.position, place)) {
      throw new TransientError(`MySQL does not send its binlog up to ${place.file}:${place.offset}`, false);
    }
  }

  /** Reads until a key is touched or the time has passed. It may stop inside a transaction. */
  awaitChange(milliseconds: number): Promise<void> {
    const deadline = Date.now() + milliseconds;
    return this.#readWhile(() => this.touched.isEmpty && Date.now() < deadline);
  }

  forgetTouched(): void {
    this.touched.close();
    this.touched = new TouchedKeys(this.watch.columns);
  }

  close(): void {
    this.stream.close();
    this.touched.close();
  }

  async #readWhile(goesOn: () => boolean, onEvent?: (event: BinlogEvent) => void): Promise<void> {
    while (goesOn()) {
      const event = this.stream.take();
      if (!event) {
        await this.stream.awaitEvent();
        continue;
      }
      onEvent?.(event);
      try {
        for (const each of event.type === EventType.payload ? await unpackPayload(event.body) : [event]) {
          this.#apply(each);
        }
      } catch (error) {
        const { file, offset } = this.stream.position;
        throw error instanceof RangeError
          ? new GapError(`the event before ${file}:${offset} cannot be read`)
          : error;
      }
    }
  }

  #apply(event: BinlogEvent): void {
    const { type, body } = event;
    if (ROW_EVENTS.has(type)) {
      const mapped = this.#mapped.get(body.readUIntLE(0, 6));
      mapped?.parents.forEach((parent) => this.#checkCascade(event, mapped.formats, parent));
      if (mapped?.isOwn) {
        this.#addKeys(event, mapped.formats);
      }
    } else if (type === EventType.tableMap) {
      this.#map(body);
    } else if (GTID_TYPES.has(type)) {
      this.#transactionKeys = [];
      this.#mapped.clear();
    } else if (type === EventType.xaPrepare) {
      // Its first byte says that it commits in one phase.
      if (body[0] === 0 && this.#transactionKeys) {
        this.#prepared.set(readXid(body), this.#transactionKeys);
      }
    } else if (STATEMENT_TYPES.includes(type)) {
      this.#checkStatement(event);
    } else if (type === EventType.incident) {
      throw new GapError('the server noted in its binlog that it could not log a change');
    } else if (!INERT_TYPES.has(type) && !event.isIgnorable) {
      throw new GapError(`the binlog has an event of the unknown type ${type}`);
    }
  }

  #map(body: Buffer): void {
    const { table, server, codecs } = this.watch;
    const map = readTableMap(body);
    const place = server.placeOf(map);
    const isOwn = place === server.placeOf(table);
    const parents = this.watch.parents.filter((parent) => place === server.placeOf(parent));
    if (!isOwn && parents.length === 0) {
      this.#mapped.delete(map.id);
      return;
    }
    const formats = readColumnFormats(map.columns);
    if (isOwn && this.#keyNumbers.some((number, index) => formats.at(number)?.type !== codecs[index].type)) {
      throw new GapError(`${table.table} has other columns in the binlog than it has now`);
    }
    this.#mapped.set(map.id, { formats, isOwn, parents });
  }

  #addKeys(event: BinlogEvent, formats: ColumnFormats): void {
    const rows = rowImages(event, formats, this.#keyNumbers) as Iterable<[RowImage, RowImage?]>;
    for (const [first, after] of rows) {
      const key = this.#keyOf(first);
      // Unless binlog_row_image is FULL, the image after an update has only what changed.
      const newKey =
        after && this.#keyOf(after.map((bytes, index) => (bytes === undefined ? first[index] : bytes)));
      for (const each of newKey === undefined || newKey === key ? [key] : [key, newKey]) {
        this.touched.add(each);
        if (this.#transactionKeys?.push(each) === MAX_XA_KEYS) {
          this.#transactionKeys = undefined;
        }
      }
    }
  }

  #keyOf(image: RowImage): string {
    const { columns, codecs } = this.watch;
    const texts = image.map((bytes, index) => {
      if (!bytes) {
        const fault = bytes === null ? 'null' : 'left out, as binlog_row_image is not FULL';
        throw new GapError(`in a row of the binlog, the key "${columns[index].field.name}" is ${fault}`);
      }
      return codecs[index].text(bytes, columns[index].origin.type);
    });
    return texts.join();
  }

  #checkCascade(event: BinlogEvent, formats: ColumnFormats, changed: CascadingParent): void {
    const { table, onDelete, cascadingColumns } = changed;
    const verb = ROW_EVENTS.get(event.type)?.verb;
    const isPassedOn =
      verb === 'update'
        ? [...rowImages(event, formats, cascadingColumns)].some(isChange)
        : verb === 'delete' && onDelete !== undefined;
    if (!isPassedOn) {
      return;
    }
    if (verb === 'update' || this.watch.parents.some((parent) => parent.onDelete === 'updates')) {
      throw new GapError(
        `a foreign key passes on a change of ${table}, and the binlog does not show to which rows`,
      );
    }
    this.touched.addUnseenDeletes();
    this.#transactionKeys = undefined;
  }

  #checkStatement(event: BinlogEvent): void {
    const { database, text } = readQuery(event);
    const gap = gapIn(text, database, [this.watch.table, ...this.watch.parents]);
    if (gap) {
      throw new GapError(gap);
    }
    const ended = endedXa(text);
    if (ended?.isCommit) {
      const keys = this.#prepared.get(ended.xid);
      if (!keys) {
        throw new GapError('an XA transaction committed whose rows are not known');
      }
      keys.forEach((key) => this.touched.add(key));
    }
    this.#prepared.delete(ended?.xid ?? '');
  }
}
