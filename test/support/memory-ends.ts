// A source, a target and steps in memory, so that thousands of crashes fit in a unit test.
import * as arrow from '../../src/core/arrow.js';
import { makeBatch } from '../../src/core/columnar/batch.js';
import { defineSource, defineStep, defineTarget } from '../../src/index.js';
import { columnOf, item } from './columns.js';

const TYPES = { id: new arrow.Int32(), n: new arrow.Int32(), part: new arrow.Utf8(), pad: new arrow.Utf8() };
/** It makes four rows fill a request. */
const PAD = '.'.repeat(150);
const schemaOf = (names) => new arrow.Schema(names.map((name) => item(TYPES[name], name)));
const rowsOf = (batch) => batch.toArray().map((row) => row.toJSON());

function batchOf(names, rows) {
  return makeBatch(
    schemaOf(names),
    rows.length,
    names.map((name) =>
      columnOf(
        TYPES[name],
        rows.map((row) => (name === 'pad' ? PAD : row[name])),
      ),
    ),
  );
}

/** What each step makes of one row, and the job's key behind it. */
export const STEPS = {
  none: { key: 'id', names: ['id', 'n', 'pad'], map: (row) => [row] },
  filter: {
    key: 'id',
    names: ['id', 'n', 'pad'],
    map: ({ id, n }) => (n % 3 === 0 ? [] : [{ id, n: 2 * n }]),
  },
  chunk: {
    key: 'part',
    names: ['id', 'n', 'pad', 'part'],
    keeps: ['id'],
    map: ({ id, n }) =>
      Array.from({ length: n % 4 }, (_, part) => ({ id, n: n >> 1, part: `${id}/${part}` })),
  },
  /** It changes `id`, and says nothing of it. */
  fold: {
    key: 'part',
    names: ['id', 'n', 'pad', 'part'],
    map: ({ id, n }) => [{ id: id % 3, n, part: `${id}` }],
  },
};

export function memoryStep(name: string, onRows: (count: number) => void) {
  const { names, keeps, map } = STEPS[name];
  const apply = (batch) => {
    onRows(batch.numRows);
    return batchOf(names, rowsOf(batch).flatMap(map));
  };
  return defineStep({ name, open: () => ({ schema: schemaOf(names), keeps, apply }) });
}

/** `versions` holds a Map of id to n for each version. `feed` is `none`, `snapshot`, `diff`, `log` or `cursor`. */
export function memorySource(versions, feed: string) {
  const keys = (ids) =>
    batchOf(
      ['id'],
      ids.map((id) => ({ id })),
    );
  const open = () => {
    const position = versions.length - 1;
    const now = versions[position];
    const rows = (ids) =>
      batchOf(
        ['id', 'n', 'pad'],
        ids.filter((id) => now.has(id)).map((id) => ({ id, n: now.get(id) })),
      );
    const all = [...now.keys()];
    const changes = async (since) => {
      const compared = feed === 'diff' ? [versions[since]] : versions.slice(since);
      const ids = [...new Set([...compared, now].flatMap((version) => [...version.keys()]))];
      const touched = ids.filter((id) => compared.some((version) => version.get(id) !== now.get(id)));
      const removed = touched.filter((id) => (feed === 'diff' ? versions[since].has(id) : !now.has(id)));
      return {
        position,
        hasUniqueKeys: feed !== 'diff',
        isHistory: feed !== 'diff',
        listsAllKeys: feed === 'cursor',
        read: () =>
          feed === 'cursor'
            ? [{ rows: rows(touched) }, { present: keys(all) }]
            : [{ removed: keys(removed) }, { rows: rows(touched) }],
      };
    };
    return {
      schema: schemaOf(['id', 'n', 'pad']),
      key: ['id'],
      snapshotId: feed === 'snapshot' || feed === 'diff' ? String(position) : undefined,
      ...(!['none', 'snapshot'].includes(feed) && { position, changes }),
      splits: () => Array.from({ length: Math.ceil(all.length / 12) }, (_, split) => 12 * split),
      async *read(start) {
        yield* [0, 4, 8].map((offset) => rows(all.slice(start + offset, start + offset + 4)));
      },
    };
  };
  return defineSource({ name: 'memory', open });
}

/**
 * `store` is plain data: `rows`, what is staged, and the `n` that it `refuses`. `style` is `direct`, `lagging`, `staged` or `revisable`.
 * `moment` is awaited before and after each thing that the target does.
 */
export function memoryTarget(getStore, style: string, moment: () => Promise<void>) {
  const plan = ({ schema, key, mode }) => {
    const store = getStore();
    const names = schema.fields.map(({ name }) => name);
    const act = async (change) => {
      await moment();
      change();
      await moment();
    };
    const without = (rows, batch) =>
      rows.filter((row) => !rowsOf(batch).some((other) => other[key[0]] === row[key[0]]));
    const writerOf = (holder) => ({
      maxConcurrency: style === 'staged' ? 1 : 3,
      write: (batch) =>
        act(
          () =>
            (holder.rows = [
              ...(mode === 'append' ? holder.rows : without(holder.rows, batch)),
              ...rowsOf(batch),
            ]),
        ),
      delete: (batch) => act(() => (holder.rows = without(holder.rows, batch))),
    });
    /** Stores a batch only when two more have come. */
    const laggingWriter = () => {
      const [direct, waiting] = [writerOf(store), []];
      const storeAllBut = async (kept) => {
        for (; waiting.length > kept; waiting.shift()) {
          await direct.write(waiting[0]);
        }
      };
      return {
        ...direct,
        maxConcurrency: 1,
        write: (batch) => (waiting.push(batch), storeAllBut(2)),
        backlog: { rows: () => waiting.flatMap(rowsOf).length, flush: () => storeAllBut(0) },
      };
    };
    const stagedWriter = (rows) => {
      const [draft, commitId] = [(store.draft = { rows }), String(++store.drafts)];
      return {
        ...writerOf(draft),
        isStaged: true,
        isRevisable: style === 'revisable',
        commitId,
        prepare: async () => (await moment(), draft.rows),
        readStaged: mode === 'replace' ? () => [{ batch: batchOf(names, draft.rows) }] : undefined,
        finish: () => act(() => Object.assign(store, { rows: draft.rows, committed: commitId })),
      };
    };
    return {
      exists: true,
      convert(batch) {
        const refused = rowsOf(batch).flatMap(({ n }, row) => (n === store.refuses ? [row] : []));
        return { batch, badRows: new Map(refused.map((row) => [row, { column: 'n', reason: 'refused' }])) };
      },
      hasRows: store.rows.length > 0,
      openWriter: () =>
        style === 'direct' || style === 'lagging'
          ? { ...(style === 'direct' ? writerOf(store) : laggingWriter()), finish: () => act(() => {}) }
          : stagedWriter(mode === 'replace' ? [] : store.rows),
      resumeWriter: async (prepared) => stagedWriter(style === 'revisable' ? store.draft.rows : prepared),
      wasCommitted: async (id) => id === store.committed,
      countRows: async () => store.rows.length,
      async *readBack() {
        yield { batch: batchOf(names, store.rows) };
      },
    };
  };
  return defineTarget({
    name: 'memory',
    open: () => ({ modes: ['sync', 'upsert', 'append', 'replace'], plan }),
  });
}
