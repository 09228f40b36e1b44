// A Milvus target's plan, opened as the engine opens it, for tests of what the engine relies on.
import { onTestFinished } from 'vitest';
import { connector } from '../../connectors/milvus/index.js';
import * as arrow from '../../src/core/arrow.js';
import { makeBatch } from '../../src/core/columnar/batch.js';
import { createRetry } from '../../src/engine/retry.js';
import { columnOf, item } from './columns.js';

const TYPES = {
  id: new arrow.Int64(),
  title: new arrow.Utf8(),
  vector: new arrow.FixedSizeList(4, item(new arrow.Float32())),
};

function batchOf(columns: Record<string, unknown[]>) {
  const entries = Object.entries(columns);
  const schema = new arrow.Schema(entries.map(([name]) => item(TYPES[name], name)));
  const data = entries.map(([name, values]) => columnOf(TYPES[name], values));
  return makeBatch(schema, data[0].length, data);
}

const itemsOf = (ids: number[], title: string) =>
  batchOf({ id: ids.map(BigInt), title: ids.map(() => title), vector: ids.map(() => [1, 2, 3, 4]) });

/** Each stored copy as `id:title`, in order. */
async function listRows(stored) {
  const rows: string[] = [];
  for await (const { batch } of stored) {
    rows.push(...batch.toArray().map(({ id, title }) => `${id}:${title}`));
  }
  return rows.sort();
}

function notebook() {
  const notes = new Map<string, string>();
  return {
    display: String,
    list: async () => [...notes.keys()],
    read: async (name: string) => notes.get(name),
    write: async (name: string, text: string) => void notes.set(name, text),
    remove: async (names: string[]) => names.forEach((name) => notes.delete(name)),
  };
}

export async function planItems(location: string, options = {}, mode = 'sync') {
  const { signal } = new AbortController();
  const quiet = () => {};
  const context = {
    signal,
    readOnly: false,
    retry: createRetry(10_000, signal, quiet),
    info: quiet,
    warn: quiet,
  };
  const { open, options: spec } = connector.target!;
  const target = await open(connector.locate(location, '/'), spec.parse(options), context);
  onTestFinished(() => target.close());
  const sample = itemsOf([0], '');
  const input = { schema: sample.schema, sample, rowCount: 1, key: ['id'], mode, jobId: 'a'.repeat(12) };
  const plan = await target.plan({ ...input, notes: notebook() });
  return {
    plan,
    items: (ids: number[], title: string) => plan.convert(itemsOf(ids, title)).batch,
    async write(ids: number[], title: string) {
      const writer = await plan.openWriter();
      await writer.write(this.items(ids, title), { inDoubt: false });
      await writer.finish();
    },
    marks: async () => Object.fromEntries(await plan.marks.read()),
    fetch: (ids: number[]) => listRows(plan.fetch(batchOf({ id: ids.map(BigInt) }))),
    readBack: () => listRows(plan.readBack()),
  };
}
