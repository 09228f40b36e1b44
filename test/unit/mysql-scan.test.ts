import { setImmediate as tick } from 'node:timers/promises';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { PacketBuffer } from '../../connectors/mysql/packet-buffer.js';
import { Scanner } from '../../connectors/mysql/read/scan.js';

const BATCH_ROWS = 16_384;

/** A connection whose statement `N` gives N batches of one INT, which counts the rows. */
function fakeConnection() {
  const state = { runs: 0, sent: 0, isPaused: false, isBusy: false };
  const stream = async (sql: string, sinkFor) => {
    expect(state.isBusy).toBe(false);
    Object.assign(state, { isBusy: true, runs: state.runs + 1 });
    const [sink, row] = [sinkFor([{ columnType: 3, flags: 0 }]), Buffer.alloc(6)];
    for (let batch = 0; batch < Number(sql); batch++, state.sent++) {
      do {
        await tick();
      } while (state.isPaused && !stopped.has(state));
      for (let index = 0; index < BATCH_ROWS; index++) {
        row.writeInt32LE(batch * BATCH_ROWS + index, 2);
        sink(row, 0);
      }
    }
    Object.assign(state, { isBusy: false });
  };
  const connection = { stream, pause: () => (state.isPaused = true), resume: () => (state.isPaused = false) };
  return { state, connection: connection as never };
}

const stopped = new WeakSet();
const select = (batches: number, isOrdered = true) => ({ sql: String(batches), names: ['n'], isOrdered });
const numberOf = ({ value }) => value && value.batch.data.children[0].values[0] / BATCH_ROWS;

test('reads that take turns in any order each get their own batches, once and in order', async () => {
  await fc.assert(
    fc.asyncProperty(fc.array(fc.nat(2), { maxLength: 20 }), async (turns) => {
      const { state, connection } = fakeConnection();
      const scanner = new Scanner(connection, 2);
      const sizes = [5, 5, 3];
      const reads = sizes.map((size) => scanner.read(select(size)));
      const counts = [0, 0, 0];
      for (const turn of turns) {
        const expected = counts[turn] < sizes[turn] ? counts[turn]++ : undefined;
        expect(numberOf(await reads[turn].next())).toBe(expected);
      }
      stopped.add(state);
    }),
    { numRuns: 40 },
  );
});

test('a read after a sample carries on with the same result, and the server waits for the reader', async () => {
  const { state, connection } = fakeConnection();
  const scanner = new Scanner(connection);
  await scanner.read(select(30, false)).next();
  for (let turn = 0; turn < 50; turn++) {
    await tick();
  }
  expect(state.sent).toBeLessThan(5);
  let batches = 0;
  for await (const value of scanner.read(select(30, false))) {
    expect(numberOf({ value })).toBe(batches++);
  }
  expect([batches, state.runs]).toEqual([30, 1]);
});

test('a result with no order is never continued from a second run', async () => {
  const scanner = new Scanner(fakeConnection().connection);
  const read = scanner.read(select(9, false));
  await read.next();
  await scanner.borrow(async () => {});
  await expect(read.next()).rejects.toThrow('no key to order it');
});

test('the inlet passes on every byte, and lends its buffer only up to the end of a packet', () => {
  const bodies = fc.array(fc.uint8Array({ maxLength: 400, size: 'max' }), { maxLength: 8 });
  fc.assert(
    fc.property(
      bodies,
      fc.infiniteStream(fc.oneof(fc.integer({ min: 1, max: 4 }), fc.integer({ min: 1, max: 900 }))),
      (packets, sizes) => {
        const framed = packets.map((body) =>
          Buffer.from([body.length & 0xff, body.length >> 8, 0, 7, ...body]),
        );
        const all = Buffer.concat(framed);
        const ends = framed.map((_, index) => Buffer.concat(framed.slice(0, index + 1)).length);
        const given: number[] = [];
        const inlet = new PacketBuffer((bytes) => {
          given.push(...bytes);
          expect(ends.includes(given.length)).toBe(bytes.buffer === inlet.buffer.buffer);
        });
        inlet.mayShare = true;
        while (given.length < all.length) {
          inlet.take(all.copy(inlet.buffer, 0, given.length, given.length + sizes.next().value));
        }
        expect(Buffer.from(given)).toEqual(all);
      },
    ),
  );
});
