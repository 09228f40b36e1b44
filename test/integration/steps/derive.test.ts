// Expressions, against DuckDB and pyarrow in Python.
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { folder, fresh } from '../../support/command.js';
import { python } from '../../support/oracle.js';
import { stepJob } from '../../support/step-job.js';

const ITEMS = 'items(source, 6, price=[3, 0, None, 5, 7, 9], code=["1", "2", "x", "4", "y", None])';

async function jobOn(table: string, steps: unknown[]) {
  const job = stepJob(steps);
  const run = (code: string) => python(code, job.paths);
  await run(table);
  return { ...job, python: run };
}

describe('derive', () => {
  test('gives what DuckDB gives in Python, each expression seeing those before it', async () => {
    const derive = {
      text: "title || '. ' || coalesce(code, '-')",
      title: 'upper(text)',
      large: 'id + 9007199254740993',
      money: '(price * 1.10)::DECIMAL(9, 2)',
      day: "DATE '2024-02-28' + id::INT",
      length: 'sqrt(array_inner_product(vector, vector))',
      doubled: 'list_transform(vector, lambda x: 2 * x)::FLOAT[4]',
      pair: "{'id': id, 'tags': string_split(title, ' ')}",
      one: '1',
    };
    const job = await jobOn(ITEMS, [{ derive }]);
    await job.sync();
    await python(
      `
      import duckdb
      table = lance.dataset(source).to_table()
      for name, sql in derive.items():
          made = duckdb.from_arrow(table).project(sql).to_arrow_table()[0]
          table = table.set_column(1, name, made) if name == "title" else table.append_column(name, made)
      ours = lance.dataset(target).to_table()
      same(ours.to_pylist(), table.to_pylist())
      same(ours["doubled"].type, pa.list_(pa.float32(), 4))`,
      { ...job.paths, derive },
    );
  });

  test('takes each kind of column through DuckDB unchanged, and leaves no file behind', async () => {
    const job = await jobOn(
      `write(source, {"id": [1, 2], "u64": pa.array([2**64 - 1, None], pa.uint64()), "f": [-0.0, float("inf")],
        "half": pa.array(np.array([0.1, 2], "f2")), "bytes": [b"\\xff\\0", None], "odd name": ["a\\0'b", "😀"],
        "dec": pa.array([Decimal("1234567890123456789012.345678"), None], pa.decimal128(28, 6)), "flag": [True, None],
        "ns": pa.array([1700000000123456789, None], pa.timestamp("ns")), "s": pa.array([1, 2], pa.timestamp("s", "UTC")),
        "nested": [[{"a": [1, None]}], []], "word": pa.array(["x", "y"]).dictionary_encode()})`,
      [],
    );
    const names = await job.python('result = lance.dataset(source).schema.names');
    job.spec.steps = [{ derive: Object.fromEntries(names.map((name) => [`${name} copy`, `"${name}"`])) }];
    const temporary = join(folder, fresh().name);
    await python('os.mkdir(temporary)', { temporary });
    expect((await job.start(['sync'], { TMPDIR: temporary }).done).code).toBe(0);
    await job.python(`
      table = lance.dataset(target).to_table()
      for name in lance.dataset(source).schema.names:
          assert table[name].cast(table[name + " copy"].type).equals(table[name + " copy"]), name`);
    expect(readdirSync(temporary)).toEqual([]);
  });
});
