// A table that goes through Milvus comes back with its own names and types, as pyarrow judges it.
import { describe, expect, test } from 'vitest';
import { startLite2, startLite3, startMilvus } from '../../servers/milvus.js';
import { fresh, readRejects, run } from '../../support/command.js';
import { python } from '../../support/oracle.js';
import { syncAndVerify, syncAndVerifyApart, useServer } from '../../support/server.js';

/** Copies a collection to a new table, and expects that to equal the first. */
async function expectBack(source: string, path: string) {
  const back = fresh().path;
  await syncAndVerify(source, back);
  await python('same_table(*(lance.dataset(table).to_table() for table in (back, path)))', { path, back });
}

describe.for([
  ['Milvus 2.3.5', startMilvus, false],
  ['Milvus Lite 3', startLite3, true],
] as const)('%s', ([, startServer, nulls]) => {
  const server = useServer(startServer);

  test('awkward values of every type come back, also from a copy of the collection and by way of Parquet', async () => {
    const { name, path } = fresh();
    await python(`lance.write_dataset(awkward_table(nulls), path, data_storage_version='2.2')`, {
      path,
      nulls,
    });
    await syncAndVerify(path, server.at(name), { 'target.types': { uint64: 'varchar' } });
    await expectBack(server.at(name), path);
    const files = `parquet:${path}.files`;
    await syncAndVerify(server.at(name), files);
    await syncAndVerify(files, server.at(`${name}_copy`));
    await server.python(`same(rows(client, name + '_copy'), rows(client, name))`, { name });
    await expectBack(server.at(`${name}_copy`), path);
  });

  test('so do types that the job chose, and a value that someone spoiled is a bad row', async () => {
    const { name, path } = fresh();
    await python(
      `write(path, {
        'id': pa.array(range(4), pa.uint8()),
        'vector': vectors(4).cast(pa.list_(pa.float16(), 4)),
        'at': pa.array(range(4), pa.timestamp('s')),
        'day': pa.array(range(4), pa.date32()),
        'waits': pa.array([[i] for i in range(4)], pa.list_(pa.duration('ms'))),
        'small': pa.array(range(4), pa.uint8()),
        'flag': [0, 1, 1, 0],
        'word': ['{}'] * 4,
      })`,
      { path },
    );
    await syncAndVerify(path, server.at(name), {
      'target.types': { at: 'varchar', day: 'int32', flag: 'bool', word: 'json' },
    });
    await expectBack(server.at(name), path);
    await server.python(
      `
      changes = [{'at': '1970-01-01 00:00:00'}, {'small': -1}, {'vector': [0.1, 0, 0, 0]}]
      client.upsert(name, [{**row, **change} for row, change in zip(rows(client, name), changes)])
      `,
      { name },
    );
    const { code, json } = await run('sync', server.at(name), fresh().path, { max_rejects: 3 });
    expect([code, readRejects(json.rejects).map(({ column }) => column)]).toEqual([
      3,
      ['at', 'small', 'vector'],
    ]);
    await syncAndVerify(server.at(name), server.at(`${name}_copy`), { 'source.stored_types': true });
    await server.python(
      `
      same(rows(client, name + '_copy'), rows(client, name))
      same(*(json.loads(client.describe_collection(each)['properties']['vecferry'])['fields'] for each in (name, name + '_copy')))
      `,
      { name },
    );
  });
});

describe('Milvus Lite 2.5', () => {
  const server = useServer(startLite2);

  test('half, binary and sparse vectors are copied bit for bit, an empty sparse row too', async () => {
    await server.python(`
      create(client, 'kinds', {
          'id': ('INT64', {}),
          'half': ('FLOAT16_VECTOR', {'dim': 2}),
          'brain': ('BFLOAT16_VECTOR', {'dim': 2}),
          'bits': ('BINARY_VECTOR', {'dim': 8}),
          'terms': ('SPARSE_FLOAT_VECTOR', {}),
      }, load=False)
      client.insert('kinds', [
          {'id': i, 'half': np.array([0.1, i], 'f2'), 'brain': np.array([0.1, i], ml_dtypes.bfloat16), 'bits': bytes([i]), 'terms': terms}
          for i, terms in enumerate([{7: 0.5, 2**32 - 2: 1.0}, {}, {0: 2.0}])
      ])
    `);
    await syncAndVerifyApart(server.at('kinds'), 'kinds.parquet');
    await syncAndVerify('kinds.parquet', server.at('copy'));
    await server.python(`
      same(rows(client, 'copy'), rows(client, 'kinds'))
      same([len(row['terms']) for row in rows(client, 'copy')], [2, 0, 1])
    `);
  });
});
