// What finds repeated keys and matches the two ends, each against a plain model in memory.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import * as arrow from '../../src/core/arrow.js';
import { makeBatch } from '../../src/core/columnar/batch.js';
import { makeColumn } from '../../src/core/columnar/column.js';
import { DONE } from '../../src/engine/ledger/entries.js';
import { Ledger } from '../../src/engine/ledger/ledger.js';
import { rowEntries } from '../../src/engine/ledger/row-entries.js';
import { checkKeys } from '../../src/engine/row-key.js';
import { ChangeDetector } from '../../src/engine/sync/pass/change-detector.js';
import { Comparison } from '../../src/engine/verify/comparison.js';
import { GroupedLines } from '../../src/storage/grouped-lines.js';
import { columnOf, int64, item, text } from '../support/columns.js';

/** The ledger goes to disk after each batch. */
async function badRowsIn(type, batches) {
  const ledger = new Ledger();
  const detector = new ChangeDetector({ ledger, pending: DONE });
  const found = [];
  let position = 0;
  for (const data of batches) {
    const badRows = new Map();
    const checked = { batch: makeBatch(new arrow.Schema([item(type, 'id')]), data.length, [data]), badRows };
    const key = { columns: ['id'], isUsable: checkKeys(checked, ['id']) };
    detector.byKey(checked, key, rowEntries(checked.batch, ['id'], true));
    found.push(...[...badRows.keys()].map((row) => position + row));
    position += data.length;
    await ledger.flush();
  }
  ledger.close();
  return found.sort((a, b) => a - b);
}

test.for([
  ['int64', new arrow.Int64(), fc.oneof(int64, fc.bigInt(2n ** 60n, 2n ** 60n + 3n))],
  ['string', new arrow.Utf8(), text],
  ['int32', new arrow.Int32(), fc.integer()],
] as const)('each null or repeated %s key is a bad row, and no other', async ([, type, key]) => {
  const batches = fc
    .array(key, { minLength: 1 })
    .chain((pool) => fc.array(fc.array(fc.option(fc.constantFrom(...pool)))));
  await fc.assert(
    fc.asyncProperty(batches, async (parts) => {
      const keys = parts.flat();
      const expected = [...keys.keys()].filter((row) => keys[row] === null || keys.indexOf(keys[row]) < row);
      expect(
        await badRowsIn(
          type,
          parts.map((part) => columnOf(type, part)),
        ),
      ).toEqual(expected);
    }),
    { numRuns: 50 },
  );
});

test('a repeat is found when its twin has gone to disk, even among keys that a number cannot tell apart', async () => {
  for (const first of [0n, 2n ** 62n]) {
    const keys = new BigInt64Array(500_003).map((_, row) => first + BigInt(row));
    keys.set([keys[0], keys[250_000], keys[499_999]], 500_000);
    const type = new arrow.Int64();
    const batches = [0, 200_000, 400_000].map((at) =>
      arrow.makeData({ type, data: keys.subarray(at, at + 200_000) }),
    );
    expect(await badRowsIn(type, batches)).toEqual([500_000, 500_001, 500_002]);
  }
});

test('grouped lines give each key in one partition, in order, however little memory they have', () => {
  const entries = fc.array(fc.tuple(fc.nat(40).map(String), fc.json()), { size: 'medium' });
  fc.assert(
    fc.property(entries, fc.integer({ min: 1, max: 2000 }), (added, memory) => {
      const lines = new GroupedLines(memory);
      added.forEach(([key, line]) => lines.add(key, line));
      const partitions = Array.from(lines.partitions(), (partition) => [...partition]);
      lines.close();
      const byKey = (list) => list.toSorted(([a], [b]) => a - b);
      expect(byKey(partitions.flat())).toEqual(byKey(added));
      const keys = partitions.flatMap((partition) => [...new Set(partition.map(([key]) => key))]);
      expect(keys).toHaveLength(new Set(keys).size);
    }),
    { numRuns: 20 },
  );
});

test('a comparison counts each planted fault as its kind', async () => {
  const fates = fc.array(fc.constantFrom('matching', 'missing', 'extra', 'different', 'duplicate'), {
    size: 'medium',
  });
  const copies = { matching: ['1'], missing: [], extra: ['1'], different: ['2'], duplicate: ['1', '1'] };
  await fc.assert(
    fc.asyncProperty(fates, async (rows) => {
      using comparison = new Comparison(['x'], true);
      rows.forEach((fate, id) =>
        copies[fate].forEach((digest) => comparison.add('T', `{"id":${id}}`, digest)),
      );
      rows.forEach((fate, id) => fate === 'extra' || comparison.add('S', `{"id":${id}}`, '1'));
      await comparison.finish(false, new AbortController().signal);
      const count = (kind) => rows.filter((fate) => fate === kind).length;
      const counts = Object.fromEntries(Object.keys(copies).map((kind) => [kind, count(kind)]));
      expect(comparison.rows).toEqual({ ...counts, matching: count('matching') + count('duplicate') });
      expect(comparison.samples.map(({ key }) => rows[key.id])).toEqual(
        comparison.samples.map(({ kind }) => kind),
      );
    }),
    { numRuns: 30 },
  );
});

test('every row of a key column of the type Null is bad, in a slice too', () => {
  const type = new arrow.Null();
  const schema = new arrow.Schema([item(type, 'id')]);
  for (const data of [makeColumn(type, 2, {}), arrow.makeData({ type, length: 3 }).slice(1, 2)]) {
    const badRows = new Map();
    checkKeys({ batch: makeBatch(schema, 2, [data]), badRows }, ['id']);
    expect([...badRows.values()].map(({ reason }) => reason)).toEqual(['the key is null', 'the key is null']);
  }
});
