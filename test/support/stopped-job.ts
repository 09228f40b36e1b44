// A job from a Parquet file whose runs a test stops, and the rows that its target must then hold.
import { join } from 'node:path';
import { expect } from 'vitest';
import { folder, fresh, inProcess, jobWords, start } from './command.js';
import { dieAt } from './dying.js';
import { python } from './oracle.js';
import { seeded } from './seeded.js';

export const ROWS = 12_000;

/** Two writes for each of the source's twelve row groups, and a checkpoint after them. */
const PACE = { 'target.batch_bytes': '24KB', checkpoint_every: '1ms' };

const random = seeded(0);

export function draw(min: number, max: number): number {
  return min + Math.floor((max - min + 1) * random());
}

export interface Place {
  readonly location: string;
  readonly settings?: object;
  /** `[id, title, vector]` for each row that another library finds there. */
  rows(): Promise<unknown[][]>;
  /** What runs have left there besides rows. */
  leftovers(): Promise<unknown[]>;
}

const spelled = (rows: unknown[][]) => rows.map((row) => JSON.stringify(row)).sort();

/** A job with no key reads a file whose first column is not named `id`. */
export async function stoppedJob(place: Place, mode: string, { keyed = true, settings = {} } = {}) {
  const state = fresh().name;
  const source = join(folder, `${state}.parquet`);

  /** Writes the source anew. Each setting is a Python expression of the row's number `n`. */
  const rewrite = ({ title = "f'item {n}'", where = 'True', half = '' } = {}) =>
    python(
      `
      kept = pa.array([n for n in range(${ROWS}) if ${where}], pa.int64())
      column = lambda value, type: pa.array([value(n) for n in kept.to_pylist()], type)
      table = pa.table({name: kept, 'title': column(lambda n: ${title}, pa.string()), 'vector': vectors(${ROWS}).take(kept)})
      pq.write_table(${half ? `table.append_column('half', column(lambda n: ${half}, pa.int64()))` : 'table'}, source, row_group_size=1000)`,
      { source, name: keyed ? 'id' : 'n' },
    );
  await rewrite();

  const words = (more) => {
    const set = { mode, ...PACE, ...place.settings, ...settings, ...more };
    return ['sync', ...jobWords(source, place.location, set), '--state', state];
  };
  const begin = (more = {}, env = {}) => start(words(more), { env });
  const sourceRows = (): Promise<unknown[][]> =>
    python('result = [list(row.values()) for row in pq.read_table(source).to_pylist()]', { source });

  /** Compares the target with `expected`, which is by default the source. Shows the first rows that differ. */
  async function expectRows(expected?: unknown[][]) {
    const [held, wanted] = [spelled(await place.rows()), spelled(expected ?? (await sourceRows()))];
    const first = Math.max(
      0,
      wanted.findIndex((row, index) => row !== held[index]),
    );
    expect([held.length, held.slice(first, first + 3)]).toEqual([
      wanted.length,
      wanted.slice(first, first + 3),
    ]);
  }

  return {
    begin,
    sourceRows,
    expectRows,
    rewrite,

    async stopAt(boundary: string, count = 1, signal: NodeJS.Signals = 'SIGKILL', more = {}) {
      const { child, done } = begin(more, dieAt(boundary, count, signal));
      const { code, stderr } = await done;
      expect(child.signalCode ?? code, `${boundary}: ${stderr}`).toBe(signal === 'SIGKILL' ? signal : 1);
    },

    /** Kills a run in the midst of whatever it does a little after one of its first writes. */
    async stopAtRandom() {
      const env = dieAt('before write', draw(1, 2), 'SIGKILL', draw(1, 60));
      const { child, done } = begin({ 'target.max_rate': '10000 rows/s' }, env);
      const { stderr } = await done;
      expect(child.signalCode, stderr).toBe('SIGKILL');
    },

    /** Runs to the end, and expects the rows and nothing else. Gives the run's counts. */
    async complete(more = {}, expected?: unknown[][]) {
      const { code, stderr, json } = await inProcess(...words(more));
      expect(code, stderr).toBe(0);
      await expectRows(expected);
      expect(await place.leftovers()).toEqual([]);
      return json.rows;
    },
  };
}
