// Writes rows. Chroma's upsert only ever merges, so whatever must go is named, or removed by a further request.
import { randomUUID } from 'node:crypto';
import type { PlacedColumn, RecordBatch, RowWriter, StoredRecord } from 'vecferry/connector';
import {
  asBuffer,
  fieldIn,
  idsOf,
  isTextSlot,
  keysTaken,
  objectText,
  range,
  TooLargeError,
  toRecords,
} from 'vecferry/connector';
import type { Client } from './client.js';
import { NOTE, NULL_NOTE, withStoredValues } from './metadata.js';

export interface Placement {
  /** In their stored types. */
  readonly columns: readonly PlacedColumn[];
  readonly key: readonly string[] | undefined;
  /** The metadata keys of columns, other jobs' too. */
  readonly taken: ReadonlySet<string>;
}

function bodyOf(records: readonly StoredRecord[]): string {
  const parts = JSON.stringify({
    ids: records.map(({ id }) => id),
    embeddings: records.map(({ vector }) => asBuffer(vector as Float32Array).toString('base64')),
    documents: records.map(({ texts }) => texts['#document']),
    uris: records.map(({ texts }) => texts['#uri']),
  });
  return `${parts.slice(0, -1)},"metadatas":[${records.map(({ metadata }) => objectText(metadata)).join()}]}`;
}

export function rowWriter(client: Client, id: string, placement: Placement, isStaged: boolean): RowWriter {
  const { columns, key, taken } = placement;
  const hasPayload = fieldIn(columns, '#payload') !== undefined;
  const nulls = [
    ...[...keysTaken(columns)].flatMap((name) => [name, NOTE + name]),
    ...columns.flatMap(({ slot }) => (isTextSlot(slot) ? NULL_NOTE + slot : [])),
  ].map((name) => [name, 'null'] as const);
  const upsert = (records: StoredRecord[]): Promise<Buffer> =>
    client.call('POST', `/${id}/upsert`, bodyOf(records));
  let landed = 0;

  /** Removes what the merge has left: a payload's old keys, lists of a dropped collection, and texts that are null now. */
  async function mend(sent: StoredRecord[], isNew: boolean): Promise<void> {
    const byId = new Map(sent.map((record) => [record.id, record]));
    const hasNullText = ({ texts }: StoredRecord): boolean => !isNew && Object.values(texts).includes(null);
    const ids = sent
      .filter((record) => isNew || hasPayload || hasNullText(record))
      .map((record) => record.id);
    const slots = ['#payload', ...(sent.some(hasNullText) ? ['#document', '#uri'] : [])];
    const mended: StoredRecord[] = [];
    for (const stored of ids.length > 0 ? await client.get(id, { ids }, slots) : []) {
      const given = byId.get(stored.id) as StoredRecord;
      const isStray = ([name, value]: [string, string]): boolean =>
        !given.metadata.has(name) &&
        (hasPayload ? !taken.has(name.replace(NOTE, '')) : isNew && value[0] === '[');
      const strays = [...stored.metadata].filter(isStray).map(([name]) => [name, 'null'] as const);
      const stale = Object.keys(given.texts).filter(
        (slot) => given.texts[slot] === null && typeof stored.texts[slot] === 'string',
      );
      if (stale.length + strays.length > 0) {
        mended.push({
          ...given,
          texts: { ...given.texts, ...Object.fromEntries(stale.map((slot) => [slot, ''])) },
          metadata: new Map([
            ...given.metadata,
            ...strays,
            ...stale.map((slot) => [NULL_NOTE + slot, 'true'] as const),
          ]),
        });
      }
    }
    if (mended.length > 0) {
      await client.context.retry(() => upsert(mended));
    }
  }

  async function write(batch: RecordBatch, isNew: boolean): Promise<void> {
    if (batch.numRows > client.maxRows) {
      throw new TooLargeError(`Chroma takes ${client.maxRows} rows at a time`);
    }
    // Staged rows with no key are numbered, so that a request which lands late doubles none.
    const madeUp = (row: number): string => (isStaged ? `row-${landed + row}` : randomUUID());
    const ids = key ? idsOf(batch, key) : range(batch.numRows).map(madeUp);
    const records = toRecords(batch, columns, ids).map((one) => withStoredValues(one, isNew ? [] : nulls));
    // Chroma's `add` would pass over an id that is there in silence.
    await upsert(records);
    await mend(records, isNew);
    landed += batch.numRows;
  }

  return {
    maxConcurrency: 2,
    insert: (batch) => write(batch, true),
    upsert: (batch) => write(batch, false),
    async delete(keys) {
      for (const ids = idsOf(keys, key ?? []); ids.length > 0;) {
        await client.call('POST', `/${id}/delete`, { ids: ids.splice(0, client.maxRows) });
      }
    },
    count: () => client.ask(`/${id}/count`),
    countLanded: async () => (landed = await client.ask<number>(`/${id}/count`)),
  };
}
