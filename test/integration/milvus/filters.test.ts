// Filters on decimals and times find the rows that Python finds, and what holds them as text goes on doing so.
import { describe, expect, test } from 'vitest';
import { startLite3, startMilvus } from '../../servers/milvus.js';
import { fresh, readRejects, run } from '../../support/command.js';
import { python } from '../../support/oracle.js';
import { syncAndVerify, useServer } from '../../support/server.js';

/** Around 2024-01-01 and noon, which the run's examples name, and at the ends of each type. */
const TABLE = `
NEW_YEAR = 1704067200
around = lambda middle, low, high: [middle - 1, middle, middle + 1, low, high]
items(path, 5,
    price=pa.array(map(Decimal, ['9.99', '10.00', '100.10', '-0.05', '9999999999999.99']), pa.decimal128(15, 2)),
    at=pa.array(around(NEW_YEAR * 10**9, -2**63 + 1, 2**63 - 1), pa.timestamp('ns', 'Asia/Tokyo')),
    seen=pa.array(around(NEW_YEAR, -10**11, 10**12), pa.timestamp('s')),
    day=pa.array(around(NEW_YEAR // 86400, -10**6, 10**7), pa.date32()),
    clock=pa.array(around(43200 * 10**6, 0, 86400 * 10**6 - 1), pa.time64('us')),
    days=pa.array([[day] for day in range(5)], pa.list_(pa.date32())))`;

const AS_TEXT = { price: 'varchar', at: 'varchar', seen: 'varchar', day: 'varchar', clock: 'varchar' };

describe.for([
  ['Milvus 2.3.5', startMilvus],
  ['Milvus Lite 3', startLite3],
] as const)('%s', ([, startServer]) => {
  const server = useServer(startServer);
  const kinds = (name: string) =>
    server.python(
      `result = {f['name']: f['type'].name for f in client.describe_collection(name)['fields']}`,
      {
        name,
      },
    );

  test('the filters that the run shows find the right rows, and the columns come back', async () => {
    const { name, path } = fresh();
    await python(TABLE, { path });
    const { json, stderr } = await run('sync', path, server.at(name));
    expect(json.conversions.filter(({ lossy }) => lossy)).toEqual([]);
    const examples = [...stderr.matchAll(/filter on .*: (\w+) >=? ([\d.]+)/g)].map((match) => match.slice(1));
    expect(examples.map(([field]) => field)).toEqual(Object.keys(AS_TEXT));
    await server.python(
      `
      ids = lambda filter: [row['id'] for row in rows(client, name, filter=filter)]
      for field, literal in examples:
          found = [ids(f'{field} {sign} {literal}') for sign in ('<', '==', '>')]
          same((field, found), (field, [[3], [0], [1, 2, 4]] if field == 'price' else [[0, 3], [1], [2, 4]]))
      same([ids('price < 50'), ids('price == 9999999999999.99'), ids('array_contains(days, 3)')], [[0, 1, 3], [4], [3]])
      `,
      { name, examples },
    );
    expect((await run('verify', path, server.at(name))).json.equal).toBe(true);
    const back = fresh().path;
    await syncAndVerify(server.at(name), back);
    await python('same_table(*(lance.dataset(table).to_table() for table in (back, path)))', { path, back });

    // Import files hold text, which a field of either form takes.
    const file = `mjson:${name}.json`;
    await syncAndVerify(path, file);
    await syncAndVerify(file, server.at(name));
    expect((await run('verify', path, server.at(name))).json.equal).toBe(true);
  });

  test('fields of text stay so in a sync, a replace and a copy, until the job asks for numbers', async () => {
    const { name, path } = fresh();
    const text = Object.fromEntries(Object.keys(AS_TEXT).map((field) => [field, 'VARCHAR']));
    await python(TABLE, { path });
    await syncAndVerify(path, server.at(name), { 'target.types': AS_TEXT });
    expect((await syncAndVerify(path, server.at(name))).rows.written).toBe(0);
    await syncAndVerify(server.at(name), server.at(`${name}_copy`));
    expect(await kinds(`${name}_copy`)).toMatchObject(text);
    await syncAndVerify(path, server.at(name), { mode: 'replace', 'target.types.price': 'double' });
    expect(await kinds(name)).toMatchObject({ ...text, price: 'DOUBLE' });
  });

  test('keys and values for nulls have these types too, and a field never counts in two units', async () => {
    const [{ name, path }, finer] = [fresh(), fresh().path];
    await python(
      `
      for table, unit, ticks in ((path, 's', [1, 2]), (finer, 'ms', [3000, 3001])):
          write(table, {'id': pa.array(ticks, pa.timestamp(unit)), 'vector': vectors(2),
              'part': pa.array([1, 2], pa.decimal128(9, 0)),
              'day': pa.array([None, 5], pa.date32()), 'price': pa.array([None, 5], pa.decimal128(5, 2))})
      `,
      { path, finer },
    );
    const options = { 'target.nulls': { day: '1970-01-02', price: 'n/a' }, 'target.partition_key': 'part' };
    await syncAndVerify(path, server.at(name), options);
    const { json } = await run('sync', finer, server.at(name), {
      ...options,
      mode: 'upsert',
      max_rejects: 1,
    });
    expect(readRejects(json.rejects)).toMatchObject([
      { reason: '1970-01-01T00:00:03.001 is not a whole number of seconds' },
    ]);
    await server.python(
      `same([[row[field] for field in ('id', 'part', 'day', 'price')] for row in rows(client, name)], [[1, 1, 1, 'n/a'], [2, 2, 5, '5.00'], [3, 1, 1, 'n/a']])`,
      { name },
    );
  });
});
