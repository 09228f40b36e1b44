// Creates a job's collection, reads it back and searches it.
import type { StoreCollection, VectorSearch } from 'vecferry/connector';
import { fieldIn, idsOf, keysOf, objectText, vectorsOf } from 'vecferry/connector';
import type { Client } from './client.js';
import { type Described, LAYOUT_KEY, searchOf } from './description.js';
import { type Placement, rowWriter } from './rows.js';

export interface Blueprint extends Placement {
  /** For a new collection. */
  readonly configuration: object;
  readonly metadata: Iterable<readonly [string, string]>;
  /** As a value of its metadata. Absent for a collection that holds others' rows and has none. */
  readonly layout: string | undefined;
}

export function collectionOf(client: Client, name: string, blueprint: Blueprint): StoreCollection {
  const { columns, key = [], taken, configuration, layout } = blueprint;
  const keyFields = key.flatMap((part) =>
    columns.map(({ field }) => field).filter((one) => one.name === part),
  );
  return {
    async create() {
      const found = await client.describe(name);
      // New metadata takes the place of all the old.
      const metadata = objectText(
        new Map(found?.metadata ?? blueprint.metadata).set(LAYOUT_KEY, layout ?? 'null'),
      );
      const head = JSON.stringify({ name, configuration, get_or_create: true }).slice(0, -1);
      if (!found) {
        await client.context.retry(() => client.call('POST', '', `${head},"metadata":${metadata}}`));
      } else if (layout && layout !== found.metadata.get(LAYOUT_KEY)) {
        await client.context.retry(() => client.call('PUT', `/${found.id}`, `{"new_metadata":${metadata}}`));
      }
      return !found;
    },
    async openRows() {
      const { id } = await client.ask<Described>(`/${name}`);
      return rowWriter(client, id, blueprint, name !== client.address.collection);
    },
    count: () => client.describe(name).then((found) => (found ? client.ask(`/${found.id}/count`) : 0)),
    async *scan() {
      const { id = '' } = (await client.describe(name)) ?? {};
      for await (const page of id ? client.listRecords(id, []) : []) {
        yield* client.read(
          id,
          page.map((record) => record.id),
          columns,
          taken,
        );
      }
    },
    async *fetch(keys) {
      const found = await client.describe(name);
      yield* found ? client.read(found.id, idsOf(keys, key), columns, taken) : [];
    },
    async searches() {
      const found = await client.ask<Described>(`/${name}`);
      const search: VectorSearch['search'] = async (queries, limit) => {
        const body = {
          query_embeddings: vectorsOf(queries).map((one) => [...one]),
          n_results: limit,
          include: [],
        };
        const { ids } = await client.ask<{ ids: string[][] }>(`/${found.id}/query`, body);
        return ids.map((nearest) => keysOf(nearest, keyFields));
      };
      return [{ column: fieldIn(columns, '#embedding')?.name ?? '', metric: searchOf(found).metric, search }];
    },
  };
}
