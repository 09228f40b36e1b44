// Writes rows. Chroma's upsert only ever merges, so whatever must go is named, or removed by a further request.
import { randomUUID } from 'node:crypto';
import type { PlacedColumn, RecordBatch, RowWriter, StoredRecord } from 'vecferry/connector';
import {
  asBuffer,
  fieldIn,
  idsOf,
  keysTaken,
  objectText,
  range,
  TooLargeError,
  toRecords,
} from 'vecferry/connector';
import type { Client } from './client.js';
import { NOTE, withStoredValues } from './metadata.js';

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
  const nulls = [...keysTaken(columns)].flatMap((name) =>
    [name, NOTE + name].map((one) => [one, 'null'] as const),
  );
  const upsert = (records: StoredRecord[], isLast = false): Promise<string> =>
    client.call('POST', `/${id}/upsert`, bodyOf(records), isLast);
  let landed = 0;

  /** Removes what the merge has left: a payload's old keys, lists of a dropped collection, and texts that are null now. */
  async function mend(sent: StoredRecord[], isNew: boolean): Promise<void> {
    const byId = new Map(sent.map((record) => [record.id, record]));
    const hasNullText = ({ texts }: StoredRecord): boolean => !isNew && Object.values(texts).includes(null);
    const ids = sent
      .filter((record) => isNew || hasPayload || hasNullText(record))
      .map((record) => record.id);
    const slots = ['#payload', ...(sent.some(hasNullText) ? ['#document', '#uri'] : [])];
    const [mended, doomed] = [[] as StoredRecord[], [] as string[]];
    for (const stored of ids.length > 0 ? await client.get(id, { ids }, slots) : []) {
      const given = byId.get(stored.id) as StoredRecord;
      const isStray = ([name, value]: [string, string]): boolean =>
        !given.metadata.has(name) &&
        (hasPayload ? !taken.has(name.replace(NOTE, '')) : isNew && value[0] === '[');
      const strays = [...stored.metadata].filter(isStray).map(([name]) => [name, 'null'] as const);
      // Only deleting its row clears a text.
      const isStale = Object.entries(given.texts).some(
        ([slot, text]) => text === null && typeof stored.texts[slot] === 'string',
      );
      doomed.push(...(isStale ? [stored.id] : []));
      if (isStale || strays.length > 0) {
        const metadata = new Map([...stored.metadata, ...given.metadata, ...strays]);
        mended.push({ ...given, texts: { ...stored.texts, ...given.texts }, metadata });
      }
    }
    // Those rows may hold others' keys, so they are put back here, even if the run is cancelled.
    const rewrite = async (): Promise<unknown> => {
      await (doomed.length > 0 ? client.call('POST', `/${id}/delete`, { ids: doomed }, true) : undefined);
      return upsert(mended, true);
    };
    if (mended.length > 0) {
      await client.context.retry(rewrite);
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
