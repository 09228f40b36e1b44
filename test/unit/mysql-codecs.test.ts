// The protocol's bytes are built here by hand, which also stands in for what only MySQL sends: JSON and VECTOR.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parseAddress } from '../../connectors/mysql/address.js';
import { castFor } from '../../connectors/mysql/casts.js';
import { formatColumnType, parseColumnType } from '../../connectors/mysql/column-type.js';
import { recordedField, typeComment } from '../../connectors/mysql/comment.js';
import { toSourceBatch } from '../../connectors/mysql/read/batches.js';
import { sourceColumn } from '../../connectors/mysql/read/columns.js';
import { Decoder } from '../../connectors/mysql/read/decoder.js';
import { describeServer } from '../../connectors/mysql/session.js';
import { isName } from '../../connectors/mysql/sql.js';
import { columnNames, designTable } from '../../connectors/mysql/write/design.js';
import * as arrow from '../../src/core/arrow.js';
import { concatBatches } from '../../src/core/columnar/batch.js';
import { textReader, textsOf } from '../../src/formats/values/cast.js';
import { parseTypeText, typeText } from '../../src/formats/values/type-text.js';
import { fixed, float32, item, slices, text, valuesOf } from '../support/columns.js';

const field = (type: string, name = 'c') => parseTypeText(name, type)!;
const never = (_row: number, reason: string) => expect.unreachable(reason);

function withLength(bytes: Buffer) {
  const head = bytes.length < 251 ? [bytes.length] : [0xfc, bytes.length & 0xff, bytes.length >> 8];
  return Buffer.concat([Buffer.from(head), bytes]);
}

/** Reads rows of one column as the source does, and gives its type, its values as text, and its bad rows. */
function decode(definition: object, values: (Buffer | null)[]) {
  const packet = { name: 'c', flags: 0, decimals: 0, characterSet: 63, ...definition } as never;
  const decoder = new Decoder([packet], ['c']);
  values.forEach((value) => decoder.add(Buffer.from(value ? [0, 0, ...withLength(value)] : [0, 4]), 0));
  const column = sourceColumn({ packet, origin: undefined }, undefined, false, expect.unreachable);
  const { batch, badRows } = toSourceBatch(decoder.take(), new arrow.Schema([column.field]), [column], []);
  const [data] = batch.data.children;
  return {
    type: typeText(column.field),
    texts: textsOf(data, textReader(column.field, data)),
    bad: [...badRows.keys()],
  };
}

test('strings of any length keep their bytes and their nulls', () => {
  const values = fc.array(
    fc.option(fc.uint8Array({ maxLength: 600, size: 'max' }).map((bytes) => Buffer.from(bytes))),
  );
  fc.assert(
    fc.property(values, (rows) => {
      expect(decode({ columnType: 252 }, rows).texts).toEqual(
        rows.map((bytes) => bytes && bytes.toString('base64')),
      );
    }),
  );
});

test('a DATETIME is the instant that Date makes of it, and a day that is not in the calendar is a bad row', () => {
  const parts = fc.tuple(fc.nat(9999), fc.nat(12), fc.nat(31), fc.nat(23), fc.nat(59), fc.nat(999_999));
  fc.assert(
    fc.property(parts, ([year, month, day, hour, minute, micros]) => {
      const bytes = Buffer.from([year & 0xff, year >> 8, month, day, hour, minute, 59, 0, 0, 0, 0]);
      bytes.writeUInt32LE(micros, 7);
      const date = new Date(Date.UTC(2000, 0, 1, hour, minute, 59));
      date.setUTCFullYear(year, month - 1, day);
      const exists = date.getUTCMonth() === month - 1 && date.getUTCDate() === day;
      const texts = [exists ? date.toISOString().slice(0, 20) + String(micros).padStart(6, '0') : null];
      expect(decode({ columnType: 12 }, [bytes])).toMatchObject({ texts, bad: exists ? [] : [0] });
    }),
    { numRuns: 1000 },
  );
});

test('a DECIMAL keeps every digit', () => {
  const decimals = fc.integer({ min: 2, max: 65 }).chain((digits) => {
    const most = 10n ** BigInt(digits) - 1n;
    return fc.tuple(
      fc.constant(digits),
      fc.integer({ min: 1, max: Math.min(30, digits - 1) }),
      fc.bigInt(-most, most),
    );
  });
  fc.assert(
    fc.property(decimals, ([digits, scale, value]) => {
      const padded = String(value < 0n ? -value : value).padStart(scale + 1, '0');
      const spelled = `${value < 0n ? '-' : ''}${padded.slice(0, -scale)}.${padded.slice(-scale)}`;
      const definition = { columnType: 246, columnLength: digits + 2, decimals: scale };
      expect(decode(definition, [Buffer.from(spelled)]).texts).toEqual([spelled]);
    }),
    { numRuns: 500 },
  );
});

test.each([
  ['float32[3]', fixed(float32, 3)],
  ['list<int16>', fc.array(fc.integer({ min: -32768, max: 32767 }))],
])('%s comes back from packed bytes and from JSON text', (type, value) => {
  const list = field(type);
  fc.assert(
    fc.property(slices(list.type, value), fc.constantFrom('binary', 'string'), ({ data, values }, form) => {
      const stored = castFor(list, field(form))!.apply(data, never);
      expect(valuesOf(castFor(field(form), list)!.apply(stored, never))).toEqual(values);
    }),
  );
});

test('any names become distinct names that MySQL allows, and the comment gives each back with its type', () => {
  const name = fc.oneof(text, fc.constantFrom('a', 'A', 'a ', 'a_2', 'x'.repeat(64), 'x'.repeat(65)));
  fc.assert(
    fc.property(fc.uniqueArray(name), (names) => {
      const legal = columnNames(names);
      expect([legal.every(isName), new Set(legal.map((it) => it.toLowerCase())).size]).toEqual([
        true,
        names.length,
      ]);
      names.forEach((original, index) => {
        const declared = new arrow.Field(
          original,
          new arrow.Struct([item(new arrow.Utf8(), original)]),
          false,
        );
        const comment = typeComment(declared, legal[index])!;
        const back = recordedField(comment, legal[index])!;
        expect([back.name, typeText(back), /[\ud800-\udfff]/.test(comment)]).toEqual([
          original,
          typeText(declared),
          false,
        ]);
      });
    }),
  );
});

test("an ENUM's members survive their spelling", () => {
  fc.assert(
    fc.property(
      fc.array(fc.string({ unit: fc.constantFrom(..."an0'\\,() \n") }), { minLength: 1 }),
      (members) => {
        expect(parseColumnType(formatColumnType({ base: 'enum', members }))?.members).toEqual(members);
      },
    ),
  );
});

test('a password may hold anything, and is not shown', () => {
  fc.assert(
    fc.property(text, fc.boolean(), (password, isEscaped) => {
      fc.pre(isEscaped || !password.includes('%'));
      const address = parseAddress(
        `mariadb://app:${isEscaped ? encodeURIComponent(password) : password}@[::1]/shop/a%2Fb`,
      );
      expect(address).toMatchObject({
        password,
        host: '::1',
        table: 'a/b',
        display: 'mysql://[::1]:3306/shop/a%2Fb',
      });
    }),
  );
});

test.each([
  ['5.7.44-log', 'varbinary(3072),blob,longtext', 'utf8mb4_bin'],
  ['8.0.36', 'varchar(768),blob,longtext', 'utf8mb4_0900_bin'],
  ['9.1.0', 'varchar(768),vector(8),longtext', 'utf8mb4_0900_bin'],
  ['11.8.2-MariaDB', 'varchar(768),vector(8),json', 'utf8mb4_nopad_bin'],
])('a new table on %s', (version, types, collation) => {
  const schema = new arrow.Schema([field('string', 'k'), field('float32[8]', 'v'), field('json', 'j')]);
  const input = { schema, sample: concatBatches(schema, []), key: ['k'] } as never;
  const rules = {
    server: describeServer(new Map([['version', version]])),
    negativeZeroAsZero: false,
    repertoires: new Map(),
  };
  const { bindings, definition } = designTable(input, {} as never, rules);
  expect(bindings.map(({ column }) => formatColumnType(column.type)).join()).toBe(types);
  expect(definition).toContain(`COLLATE=${collation} `);
});
