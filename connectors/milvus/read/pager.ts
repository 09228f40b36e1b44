// Reads a collection in pages, by primary key. Offsets stop at 16,384 rows, and the SDKs' iterators skip
// the lowest keys, do not escape string keys and can repeat a page.
import type { RecordBatch } from 'vecferry/connector';
import { columnNamed, failed, makeBatch, numbersOf, PageSize, readPages, Schema } from 'vecferry/connector';
import { decodeField } from '../rpc/decode.js';
import { type FieldData, toKeyValues } from '../rpc/messages.js';
import { type Collection, DYNAMIC, type MilvusField, primaryOf } from '../schema/collection.js';
import { unlessDenied } from '../server/catalog.js';
import type { Connection } from '../server/connection.js';
import { storedField } from '../types.js';
import { allOf, anyKey, escapeFilter, isBefore, keyAbove, keyIn, keysOf, type KeyValue } from './filter.js';

const PAGE_BYTES = 8 * 1024 * 1024;
export const MAX_PAGE_ROWS = 16_384;
const CONSISTENCY = { strong: 0, customized: 4 };

export interface Page {
  /** The primary key and the fields asked for, under their names in Milvus. */
  readonly batch: RecordBatch;
  /** Ascending. */
  readonly keys: readonly KeyValue[];
}

/** Which rows a pager sees, and as of when. */
interface Scope {
  readonly consistency_level: number;
  readonly guarantee_timestamp?: string;
  readonly partition_names: readonly string[];
}

export class Pager {
  private constructor(
    readonly connection: Connection,
    readonly primary: MilvusField,
    readonly scope: Scope,
    private readonly where?: string,
  ) {}

  /** Every read through the pager sees all writes that were acknowledged before this call. */
  static async open(connection: Connection, collection: Collection, partition?: string): Promise<Pager> {
    // A strong read waits for the next time tick, about 200 ms. With a fixed timestamp only the first does.
    // Milvus Lite 3 has no timestamps to give, and a hosted server need not allow the call.
    const now = await connection.ask('AllocTimestamp').catch(unlessDenied(undefined));
    const partitions = partition === undefined ? [] : [partition];
    return Pager.asOf(connection, collection, now?.timestamp).within(partitions);
  }

  /** With no timestamp, each query takes a new one. */
  static asOf(connection: Connection, collection: Collection, timestamp: string | undefined): Pager {
    const level = timestamp === undefined ? CONSISTENCY.strong : CONSISTENCY.customized;
    const scope = { consistency_level: level, guarantee_timestamp: timestamp, partition_names: [] };
    return new Pager(connection, primaryOf(collection), scope);
  }

  /** A pager for some rows, as of the same moment. No partition means all. */
  within(partitions: readonly string[], where?: string): Pager {
    return new Pager(this.connection, this.primary, { ...this.scope, partition_names: partitions }, where);
  }

  /** Counts every stored copy of a key, where a query shows only one. */
  async count(filter?: string): Promise<number> {
    const [counted] = await this.#query(filter, ['count(*)'], {});
    return Number(numbersOf(decodeField({ kind: 'int64' }, counted))[0]);
  }

  /** The values of the field that some row has, among these. */
  async find(field: MilvusField, values: readonly KeyValue[]): Promise<KeyValue[]> {
    const found: KeyValue[][] = [];
    for await (const { batch } of this.pages([field], keyIn(field.name, values))) {
      found.push(keysOf(columnNamed(batch, field.name)));
    }
    return found.flat();
  }

  /** Some of the next keys above `after`; none only when there are no more. */
  async keys(
    after: KeyValue | undefined,
    filter: string | undefined,
    limit: number,
  ): Promise<readonly KeyValue[]> {
    const page = await new PageSize(Infinity, limit).fit((rows) => this.page([], filter, rows, after), limit);
    return page?.keys ?? [];
  }

  pages(fields: readonly MilvusField[], filter?: string): AsyncGenerator<Page> {
    const size = new PageSize(PAGE_BYTES, MAX_PAGE_ROWS);
    return readPages<Page>(size, (after, limit) => this.page(fields, filter, limit, after?.keys.at(-1)));
  }

  /** One query. Undefined when it finds no row. */
  async page(
    asked: readonly MilvusField[],
    filter: string | undefined,
    limit: number,
    after?: KeyValue,
  ): Promise<Page | undefined> {
    const fields = [...new Set([this.primary, ...asked])];
    const names = fields.map((field) => field.name);
    const above = after === undefined ? undefined : keyAbove(this.primary.name, after);
    // In the collection's own time zone, an offset with seconds would be cut off.
    const zone = fields.some(({ kind }) => kind === 'timestamptz') && { timezone: 'UTC' };
    const params = { limit, reduce_stop_for_best: 'True', ...zone };
    const reply = await this.#query(allOf(above, filter), names, params);
    const decoded = fields.map((field) => {
      const data = reply.find(
        (sent) => sent.field_name === field.name || (sent.is_dynamic && field === DYNAMIC),
      );
      return data && decodeField(field, data);
    });
    const rows = decoded[0]?.length ?? 0;
    if (rows === 0) {
      return undefined;
    }
    const columns = decoded.map((data, index) => {
      if (data?.length !== rows) {
        throw failed(
          `Milvus sent ${data?.length ?? 'no'} values of field "${names[index]}" for ${rows} rows`,
        );
      }
      return data;
    });
    const batch = makeBatch(new Schema(fields.map((field) => storedField(field.name, field))), rows, columns);
    const keys = keysOf(columnNamed(batch, this.primary.name));
    this.#checkOrder(after, keys);
    return { batch, keys };
  }

  async #query(
    filter: string | undefined,
    outputs: readonly string[],
    params: Record<string, string | number>,
  ): Promise<readonly FieldData[]> {
    const expr = allOf(filter, this.where) ?? anyKey(this.primary.name, this.primary.kind === 'varchar');
    const request = {
      ...this.scope,
      expr: escapeFilter(this.connection.server, expr),
      output_fields: outputs,
      // From 2.5, an iterator's query or count also leaves out all that was written after the timestamp.
      query_params: toKeyValues({ ...params, iterator: 'True' }),
    };
    return (await this.connection.ask('Query', request)).fields_data;
  }

  #checkOrder(last: KeyValue | undefined, keys: readonly KeyValue[]): void {
    const isAscending = keys.every((key, row) => {
      const before = row === 0 ? last : keys[row - 1];
      return before === undefined || isBefore(before, key);
    });
    if (!isAscending) {
      throw failed(
        `${this.connection.server.name} does not return rows in key order, so they cannot all be read`,
        'Milvus Lite 3 does so from version 3.2.2',
      );
    }
  }
}
