// DuckDB casts the constants itself, so that 0.8 as a FLOAT, or a text as a date, means in Spark what it means there.
import type { DuckDb } from '../../duckdb/batches.js';
import type { Node } from './plan.js';
import { Obstacle } from './rule.js';

/** By a node's `constant`, in the form that `literal` takes. */
export type Constants = ReadonlyMap<string, string | number | null>;

const READERS: Readonly<Record<string, (sql: string) => string>> = {
  float: (sql) => sql,
  blob: (sql) => `hex(${sql})`,
  interval: (sql) => `if(year(${sql}) = 0 AND month(${sql}) = 0, epoch_us(${sql})::VARCHAR, error('months'))`,
};

function constantsIn({ constant, type, args }: Node): [string, string][] {
  return constant === undefined || constant === 'NULL'
    ? args.flatMap(constantsIn)
    : [[constant, READERS[type.kind]?.(constant) ?? `${constant}::VARCHAR`]];
}

export async function settleConstants(duck: DuckDb, tree: Node): Promise<Constants> {
  const readers = new Map(constantsIn(tree));
  const values = await duck
    .row(`SELECT ${[...readers.values(), 'NULL'].join(', ')}`)
    .catch((error: Error) => {
      throw new Obstacle(
        error.message.endsWith(': months') ? 'an interval of months' : 'a constant that cannot be cast',
      );
    });
  return new Map([...readers.keys()].map((sql, place) => [sql, values[place] as string | number | null]));
}
