// Reads a collection in pages, by primary key. Offsets stop at 16,384 rows, and the SDKs' iterators skip
// the lowest keys, do not escape string keys and can repeat a page.
import { type Data, type RecordBatch, Schema } from '../../src/core/arrow.js';
import { batchBytes, columnNamed, makeBatch } from '../../src/core/batch.js';
import { numbersOf } from '../../src/core/column.js';
import { failed, TooLargeError } from '../../src/core/errors.js';
import { unlessUnimplemented } from './catalog.js';
import { type Collection, DYNAMIC_FIELD, type MilvusField, primaryOf } from './collection.js';
import type { Connection } from './connection.js';
import { allOf, anyKey, isBefore, keyAbove, keysOf, type KeyValue } from './filter.js';
import { decodeField } from './rpc/decode.js';
import { type FieldData, toKeyValues } from './rpc/messages.js';
import { storedField } from './types.js';

const PAGE_BYTES = 8 * 1024 * 1024;
const FIRST_PAGE_ROWS = 256;
const MAX_PAGE_ROWS = 16_384;
const CONSISTENCY = { strong: 0, customized: 4 };

/** Stands for the dynamic field in a list of fields to read. */
export const DYNAMIC: MilvusField = { name: DYNAMIC_FIELD, kind: 'json', nullable: false };

export interface Page {
  /** The primary key and the fields asked for, under their names in Milvus. */
  readonly batch: RecordBatch;
  /** Ascending. */
  readonly keys: readonly KeyValue[];
}

export class Pager {
  readonly primary: MilvusField;

  private constructor(
    readonly connection: Connection,
    collection: Collection,
    private readonly scope: object,
  ) {
    this.primary = primaryOf(collection);
  }

  /** Every read through the pager sees all writes that were acknowledged before this call. */
  static async open(
    connection: Connection,
    collection: Collection,
    partition: string | undefined,
  ): Promise<Pager> {
    // A strong read waits for the next time tick, about 200 ms. With a fixed timestamp only the first does.
    const now = await connection.ask('AllocTimestamp').catch(unlessUnimplemented);
    const consistency = now
      ? { consistency_level: CONSISTENCY.customized, guarantee_timestamp: now.timestamp }
      : { consistency_level: CONSISTENCY.strong };
    return new Pager(connection, collection, {
      ...consistency,
      partition_names: partition === undefined ? [] : [partition],
    });
  }

  /** Counts every stored copy of a key, where a query shows only one. */
  async count(filter?: string): Promise<number> {
    const [counted] = await this.#query(filter, ['count(*)'], {});
    return Number(numbersOf(decodeField({ kind: 'int64' }, counted))[0]);
  }

  /** Pages until one is empty: a short page does not mean the end. */
  async *pages(fields: readonly MilvusField[], filter?: string): AsyncGenerator<Page> {
    const wanted = [this.primary, ...fields.filter((field) => field !== this.primary)];
    let limit = FIRST_PAGE_ROWS;
    let maxLimit = MAX_PAGE_ROWS;
    let last: KeyValue | undefined;
    for (;;) {
      const page = await this.#page(
        wanted,
        allOf(last === undefined ? undefined : keyAbove(this.primary.name, last), filter),
        limit,
      ).catch((error: unknown) => {
        if (error instanceof TooLargeError && limit > 1) {
          return 'too large' as const;
        }
        throw error;
      });
      if (page === 'too large') {
        limit = maxLimit = limit >> 1;
        continue;
      }
      if (!page) {
        return;
      }
      this.#checkOrder(last, page.keys);
      last = page.keys[page.keys.length - 1];
      limit = Math.min(maxLimit, Math.ceil((PAGE_BYTES * page.keys.length) / batchBytes(page.batch)));
      yield page;
    }
  }

  async #query(
    filter: string | undefined,
    outputs: readonly string[],
    params: Record<string, string | number>,
  ): Promise<readonly FieldData[]> {
    const expr = filter ?? anyKey(this.primary.name, this.primary.kind === 'varchar');
    const request = { ...this.scope, expr, output_fields: outputs, query_params: toKeyValues(params) };
    return (await this.connection.ask('Query', request)).fields_data;
  }

  async #page(
    fields: readonly MilvusField[],
    filter: string | undefined,
    limit: number,
  ): Promise<Page | undefined> {
    const names = fields.map((field) => field.name);
    const reply = await this.#query(filter, names, { limit, iterator: 'True', reduce_stop_for_best: 'True' });
    const decode = (field: MilvusField): Data | undefined => {
      const data = reply.find(
        ({ field_name: name, is_dynamic: isDynamic }) =>
          name === field.name || (isDynamic && field === DYNAMIC),
      );
      return data && decodeField(field, data);
    };
    const decoded = fields.map(decode);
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
    return { batch, keys: keysOf(columnNamed(batch, this.primary.name)) };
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
