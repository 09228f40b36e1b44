// Jobs with queries, through the library, which spares each case the start of a process.
import { join } from 'node:path';
import * as vecferry from 'vecferry';
import { expect } from 'vitest';
import { folder, fresh } from './command.js';
import { python } from './oracle.js';

/** Writes the table of a Python expression, as Parquet unless the name ends in .lance. Gives its path. */
export async function table(expression: string, ending = '.parquet') {
  const path = join(folder, fresh().name + ending);
  const save = ending === '.lance' ? 'lance.write_dataset' : 'pq.write_table';
  await python(`nan, inf = float("nan"), float("inf")\n${save}(pa.table(${expression}), path)`, { path });
  return path;
}

/** A Parquet file's or folder's columns, by pyarrow, as Python prints them: that tells NaN, -0.0 and None apart. */
export function columnsOf(path: string): Promise<Record<string, string>> {
  return python('result = {name: repr(values) for name, values in pq.read_table(path).to_pydict().items()}', {
    path,
  });
}

export function queryJob(source: unknown, steps: unknown[], keys = {}) {
  const { name } = fresh();
  const spec = {
    source,
    steps,
    target: join(folder, `${name}-out.parquet`),
    state: join(folder, `${name}-state`),
    ...keys,
  };
  const messages: string[] = [];
  const options = { cwd: folder, onMessage: ({ text }) => void messages.push(text) };
  const job = {
    spec,
    messages,
    plan: (more = {}) => vecferry.plan(spec as never, { ...options, ...more }),
    sync: (more = {}) => vecferry.sync(spec as never, { ...options, ...more }),
    verify: (more = {}) => vecferry.verify(spec as never, { ...options, ...more }),
    /** Syncs, expects `verify` to agree, and gives the target's columns. */
    async columns() {
      await job.sync();
      expect(await job.verify()).toMatchObject({ equal: true });
      return columnsOf(spec.target);
    },
    /** The error that a sync ends with. */
    failure: (more = {}) =>
      job.sync(more).then(
        () => expect.unreachable('the sync passed'),
        ({ status, message, hint, problems }) => ({
          status,
          text: [message, hint, ...problems.map((one) => one.message)].join('\n'),
        }),
      ),
  };
  return job;
}
