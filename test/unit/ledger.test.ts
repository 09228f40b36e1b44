// The ledger and its files, against a Map.
import { mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import fc from 'fast-check';
import { afterAll, expect, test } from 'vitest';
import { DONE, DOUBT, Entries, GONE } from '../../src/engine/ledger/entries.js';
import { LedgerDamage } from '../../src/engine/ledger/frames.js';
import { Ledger } from '../../src/engine/ledger/ledger.js';
import { firstToMerge } from '../../src/engine/ledger/merge.js';
import { StoredLedger } from '../../src/engine/ledger/stored.js';
import { JobFolder } from '../../src/engine/state/folder.js';
import { DiskStore } from '../../src/storage/disk.js';

const root = mkdtempSync(join(tmpdir(), 'vecferry-test-'));
afterAll(() => rmSync(root, { recursive: true }));

/** Ids differ in every word, and one in five is an origin's. */
function entriesOf(rows) {
  const entries = new Entries();
  for (const { id, hash, state } of rows) {
    const words = Uint32Array.of(id % 5 === 0 ? 2 ** 31 : id % 3, id % 2, -id % 7, id, hash, 0);
    entries.add(words, 0, state, Buffer.from('k'.repeat(id % 6)));
  }
  return entries;
}

async function contentOf(ledger: Ledger) {
  const found = new Map();
  await ledger.walk((entries, index, isSeen) => {
    const [id, hash] = entries.words.subarray(7 * index + 3);
    expect([found.has(id), entries.payloadAt(index).length]).toEqual([false, id % 6]);
    found.set(id, { id, hash, state: entries.stateAt(index), isSeen });
  });
  return found;
}

const row = fc.record({ id: fc.nat(400), hash: fc.nat(2), state: fc.constantFrom(GONE, DOUBT, DONE) });
const rows = fc.array(row, { minLength: 1, maxLength: 150, size: 'max' });
const living = (model) => new Map([...model].filter(([, { state }]) => state !== GONE));

test('it answers as a Map does, across flushes and merges', async () => {
  const acts = fc.constantFrom('nothing', 'flush', 'flush', 'flush', 'rest', 'doubt');
  await fc.assert(
    fc.asyncProperty(
      fc.array(fc.tuple(rows, fc.boolean(), acts), { maxLength: 14, size: 'max' }),
      async (turns) => {
        const [ledger, model] = [new Ledger(), new Map()];
        for (const [added, isSeen, act] of turns) {
          ledger.putAll(entriesOf(added), isSeen);
          added.forEach((one) => model.set(one.id, { ...one, isSeen }));
          await (act === 'doubt' ? ledger.doubtAll() : act !== 'nothing' && ledger.flush(act === 'rest'));
          for (const one of model.values()) {
            one.isSeen &&= act !== 'rest';
            one.state = act === 'doubt' && one.state === DONE ? DOUBT : one.state;
          }
        }
        expect(await contentOf(ledger)).toEqual(living(model));
        const ids = Array.from({ length: 401 }, (_, place) => (place * 37) % 401);
        const asked = entriesOf(ids.map((id) => ({ id, hash: 0, state: DONE })));
        expect(
          ids.map((_, place) => ledger.find(asked, place)).map(({ state, isSeen }) => [state, isSeen]),
        ).toEqual(ids.map((id) => [model.get(id)?.state ?? GONE, model.get(id)?.isSeen ?? false]));
        const targets = [...living(model).values()].filter(({ id }) => id % 5 !== 0);
        expect(ledger.counts).toEqual({
          rows: targets.length,
          doubts: targets.filter(({ state }) => state === DOUBT).length,
          origins: living(model).size - targets.length,
        });
        ledger.close();
      },
    ),
    { numRuns: 40 },
  );
});

test('years of small runs leave few tables, and under twice the entries', () => {
  const sizes = [1_000_000];
  for (let run = 0; run < 200_000; run++) {
    sizes.push(1 + ((run * 7919) % 300));
    const merged = sizes.splice(firstToMerge(sizes, true));
    sizes.push(
      Math.min(
        1_000_000,
        merged.reduce((sum, size) => sum + size),
      ),
    );
    if (sizes.length > 6 || sizes.reduce((sum, size) => sum + size) > 2_000_000) {
      expect.fail(`after run ${run}: ${sizes}`);
    }
  }
  expect(sizes[0]).toBe(1_000_000);
});

/** One saved table, then a journal. Gives the journal's size after each write. */
async function store(saved, journaled) {
  const path = mkdtempSync(join(root, 'job-'));
  const folder = new JobFolder(new DiskStore(), path, true);
  const stored = StoredLedger.empty(folder);
  stored.ledger.putAll(entriesOf(saved), false);
  const record = await stored.save(true);
  const file = (ending: string) =>
    join(
      path,
      'ledger',
      readdirSync(join(path, 'ledger')).find((name) => name.endsWith(ending))!,
    );
  const ends = [];
  for (const added of journaled) {
    stored.journal.add(entriesOf(added));
    await stored.journal.sync();
    ends.push(readFileSync(file('.journal')).length);
  }
  stored.ledger.close();
  return { folder, record, file, ends };
}

const modelOf = (all) => living(new Map(all.map((one) => [one.id, { ...one, isSeen: false }])));

test('a journal cut at any byte gives exactly its whole frames', async () => {
  const frames = fc.array(fc.array(row, { minLength: 1 }), { minLength: 1, maxLength: 4 });
  await fc.assert(
    fc.asyncProperty(rows, frames, fc.nat(800), async (saved, journaled, size) => {
      const { folder, record, file, ends } = await store(saved, journaled);
      writeFileSync(file('.journal'), readFileSync(file('.journal')).subarray(0, size));
      const { ledger } = await StoredLedger.open(folder, record);
      expect(await contentOf(ledger)).toEqual(
        modelOf([...saved, ...journaled.filter((_, place) => ends[place] <= size).flat()]),
      );
      ledger.close();
    }),
    { numRuns: 25 },
  );
});

test('a table with a changed or missing byte gives no wrong answer, and what is salvaged is in doubt', async () => {
  const saved = Array.from({ length: 300 }, (_, id) => ({ id, hash: 1, state: DONE }));
  await fc.assert(
    fc.asyncProperty(fc.nat(), fc.boolean(), async (at, isCut) => {
      const { folder, record, file } = await store(saved, []);
      const bytes = readFileSync(file('.table'));
      const place = at % record.tables[0].filterAt;
      bytes[place] ^= 1;
      writeFileSync(file('.table'), isCut ? bytes.subarray(0, place) : bytes);
      await expect(StoredLedger.open(folder, record).then(({ ledger }) => contentOf(ledger))).rejects.toThrow(
        LedgerDamage,
      );
      const salvaged = await contentOf((await StoredLedger.salvage(folder, record)).ledger);
      expect([...salvaged.values()].filter(({ id, state }) => id >= 300 || state !== DOUBT)).toEqual([]);
      // A block of these 64 entries takes under 2,200 bytes.
      expect(salvaged.size).toBeGreaterThanOrEqual(Math.min(300, 64 * Math.floor(place / 2200)));
    }),
    { numRuns: 20 },
  );
});
