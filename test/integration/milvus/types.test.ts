// Every type but vectors, written by pyarrow or Polars and read back by pymilvus, on the servers that have it.
import { describe, expect, test } from 'vitest';
import { startLite3, startMilvus } from '../../servers/milvus.js';
import { fresh, run } from '../../support/command.js';
import { python } from '../../support/oracle.js';
import { syncAndVerify, useServer } from '../../support/server.js';

/** Each entry: the column, then what pymilvus must read. */
const SCALARS = String.raw`
cases = {
  'flag': (pa.array([True, False]), [True, False]),
  'i8': (pa.array([-128, 127], pa.int8()), [-128, 127]),
  'i16': (pa.array([-32768, 32767], pa.int16()), [-32768, 32767]),
  'i32': (pa.array([-2**31, 2**31 - 1], pa.int32()), [-2**31, 2**31 - 1]),
  'i64': (pa.array([-2**63, 9999999999999999]), [-2**63, 9999999999999999]),
  'u8': (pa.array([0, 255], pa.uint8()), [0, 255]),
  'u32': (pa.array([0, 2**32 - 1], pa.uint32()), [0, 2**32 - 1]),
  'u64': (pa.array([0, 2**63 - 1], pa.uint64()), [0, 2**63 - 1]),
  'f16': (pa.array(np.array([0.5, 65504], 'f2')), [0.5, 65504.0]),
  'f32': (pa.array([1e-45, 0.1], pa.float32()), [float(np.float32(1e-45)), float(np.float32(0.1))]),
  'f64': (pa.array([5e-324, 0.1]), [5e-324, 0.1]),
  'text': (pa.array(['', '{"a": 1} 猫😀\n\0']), ['', '{"a": 1} 猫😀\n\0']),
  'large': (pa.array(['a', 'b'], pa.large_string()), ['a', 'b']),
  'category': (pa.array(['x', 'y']).dictionary_encode(), ['x', 'y']),
  'doc': (pa.array(['{"n": 9007199254740993}', '{}'], pa.json_()), [{'n': 9007199254740993}, {}]),
  'docs': (pa.StructArray.from_arrays([pa.array(['[1]', '"a"'], pa.json_())], ['j']), [{'j': [1]}, {'j': 'a'}]),
  'ints': (pa.array([[-2**63, 1], []]), [[-2**63, 1], []]),
  'small': (pa.array([[-1], [2, 3]], pa.list_(pa.int8())), [[-1], [2, 3]]),
  'flags': (pa.array([[True], [False, True]]), [[True], [False, True]]),
  'tags': (pa.array([['猫', ''], []]), [['猫', ''], []]),
  'scores': (pa.array([[0.1], [0.2, 0.3, 0.4]]), [[0.1], [0.2, 0.3, 0.4]]),
  'at_ns': (pa.array([1700000000123456789, -1], pa.timestamp('ns', 'Asia/Tokyo')), [1700000000123456789, -1]),
  'at_s': (pa.array([dt.datetime(1, 1, 1), dt.datetime(9999, 12, 31, 23, 59, 59)], pa.timestamp('s')), [-62135596800, 253402300799]),
  'day': (pa.array([dt.date(1600, 2, 29), dt.date(2024, 1, 2)]), [-135081, 19724]),
  'clock': (pa.array([dt.time(0, 0), dt.time(23, 59, 59, 1)]), [0, 86399000001]),
  'span': (pa.array([-5, 7], pa.duration('ms')), [-5, 7]),
  'price': (pa.array([Decimal('-0.05'), Decimal('123456789012345678901234567890.10')]), ['-0.05', '123456789012345678901234567890.10']),
  'raw': (pa.array([b'\xff\0', b'']), ['/wA=', '']),
  'uid': (pa.array([uuid.UUID(int=1).bytes, uuid.UUID(int=2**127).bytes], pa.uuid()), [str(uuid.UUID(int=1)), str(uuid.UUID(int=2**127))]),
  'info': (pa.array([{'n': 2**63 - 1, 'on': dt.date(2020, 1, 1)}, {'n': None, 'on': dt.date(2020, 1, 2)}]),
    [{'n': 2**63 - 1, 'on': '2020-01-01'}, {'n': None, 'on': '2020-01-02'}]),
  'counts': (pa.array([[(1, 0.5)], []], pa.map_(pa.int32(), pa.float64())), [{'1': 0.5}, {}]),
}
`;

async function checkScalars(server) {
  const table = fresh();
  await python(`${SCALARS}\nitems(path, 2, **{column: case[0] for column, case in cases.items()})`, table);
  await syncAndVerify(table.path, server.at(table.name));
  await server.python(
    `${SCALARS}
stored = rows(client, name)
for column, (_, expected) in cases.items():
    same((column, [row[column] for row in stored]), (column, expected))`,
    table,
  );
}

describe('Milvus 2.3.5', () => {
  const milvus = useServer(startMilvus);

  test('scalars, JSON and arrays', () => checkScalars(milvus));

  test('types: overrides a mapping', async () => {
    const { name, path } = fresh();
    await python(
      `items(path, 1, at=pa.array([1700000000123456789], pa.timestamp('ns')), big=pa.array([2**64 - 1], pa.uint64()),
        doc=['{"a": [1]}'], n=[7], price=pa.array([Decimal('1.25')], pa.decimal128(16, 2)), tags=[['a']], nested=[[[1], [2, 3]]])`,
      { path },
    );
    const types = {
      at: 'Int64',
      big: 'VarChar(20)',
      doc: 'JSON',
      n: 'int8',
      price: 'double',
      tags: 'array<varchar(4)>(2)',
    };
    const { conversions } = await syncAndVerify(path, milvus.at(name), { 'target.types': types });
    expect(conversions.filter(({ lossy }) => lossy).map(({ column }) => column)).toEqual(['price']);
    await milvus.python(
      `
      same(rows(client, name), [{'id': 0, 'title': 'item 0', 'vector': [0, 0.5, 1, 1.5], 'at': 1700000000123456789, 'big': str(2**64 - 1),
        'doc': {'a': [1]}, 'n': 7, 'price': 1.25, 'tags': ['a'], 'nested': {'value': [[1], [2, 3]]}}])
      fields = {field['name']: field for field in client.describe_collection(name)['fields']}
      same((fields['n']['type'], fields['tags']['params']), (DataType.INT8, {'max_length': 4, 'max_capacity': 2}))
      `,
      { name },
    );
  });

  test.for([
    ['int64', '[-2**63, -2**63 + 1, -1, 0, 9999999999999999, 2**63 - 2] + list(range(1, 300))'],
    [
      'string',
      String.raw`[''] + [f'{i:02}{end}' for i in range(60) for end in ['a\nb', '\t', '\r', '"', "'", '\\', '\\n', '%', '\uffff', '😀', '\0']]`,
    ],
  ])('awkward %s keys page, replace and are traced when doubled', async ([, keys]) => {
    const { name, path } = fresh();
    const size = await python(
      `keys = ${keys}\nitems(path, len(keys), id=keys, part=[1] * len(keys))\nresult = len(keys)`,
      { path },
    );
    await syncAndVerify(path, milvus.at(name), { 'target.partition_key': 'part' });
    expect((await run('sync', path, milvus.at(name), {}, '--full')).json.rows.written).toBe(size);
    await milvus.python(
      `source = lance.dataset(path).to_table().to_pylist()
same(rows(client, name), sorted(source, key=lambda row: row['id']))
client.insert(name, source[:12])`,
      { name, path },
    );
    expect((await run('verify', path, milvus.at(name))).json.rows).toEqual({
      matching: size,
      missing: 0,
      extra: 0,
      different: 0,
      duplicate: 12,
    });
  });
});

describe('Milvus Lite 3', () => {
  const lite = useServer(startLite3);

  test('scalars, JSON and arrays', () => checkScalars(lite));

  test('nulls stay nulls, in every scalar type', async () => {
    const table = fresh();
    const padded = `{column: pa.concat_arrays([values[:1], pa.nulls(1, values.type), values[1:]]) for column, (values, _) in cases.items()}`;
    await python(`${SCALARS}\nitems(path, 3, nothing=pa.nulls(3), **${padded})`, table);
    await syncAndVerify(table.path, lite.at(table.name));
    await lite.python(
      `${SCALARS}
stored = rows(client, name)
for column, (_, (first, last)) in {**cases, 'nothing': (0, [None, None])}.items():
    same((column, [row[column] for row in stored]), (column, [first, None, last]))`,
      table,
    );
  });
});
