// Seeded chains of relational steps, against the same steps on arrays.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { folder, fresh } from '../../support/command.js';
import { queryJob } from '../../support/query-job.js';
import '../../support/seed.js';
import { newTable } from '../../support/tables.js';

type Row = { values: Record<string, number | null>; place: number };
type State = { names: string[]; rows: Row[] };

const LEFT = Array.from({ length: 30 }, (_, n) => ({
  a: n % 4,
  b: n % 7 === 0 ? null : n % 3,
  c: (n * 7) % 5,
}));
const RIGHT = [0, 2, null, 2, 3].map((k, n) => ({ k, r: 4 - n }));
const asColumns = (rows) =>
  Object.fromEntries(Object.keys(rows[0]).map((name) => [name, rows.map((row) => row[name])]));

const compare = (one, other) => (one === other ? 0 : one === null ? 1 : other === null ? -1 : one - other);
const byColumns = (names: string[]) => (one: Row, other: Row) =>
  names.map((name) => compare(one.values[name], other.values[name])).find(Boolean) ?? one.place - other.place;
const renumbered = (rows: Row[]) => rows.map((row, place) => ({ ...row, place }));
const making = ({ names, rows }: State, name: string, make): State => ({
  names: [...new Set([...names, name])],
  rows: rows.map((row) => ({ ...row, values: { ...row.values, [name]: make(row) } })),
});

/** Each takes the rows so far, two of their columns and a free name, and gives a step and the rows after it. */
const MOVES: ((state: State, x: string, y: string, free: string) => [unknown, State])[] = [
  (state, x, y) => [{ select: [...new Set([y, x])] }, { ...state, names: [...new Set([y, x])] }],
  (state, x, _, free) => [
    { rename: { [x]: free } },
    {
      ...making(state, free, (row) => row.values[x]),
      names: state.names.map((name) => (name === x ? free : name)),
    },
  ],
  (state, x) => [
    { filter: `${x} <> 1` },
    { ...state, rows: state.rows.filter(({ values }) => (values[x] ?? 1) !== 1) },
  ],
  (state, x, y) => [
    { derive: { [y]: `coalesce(${x}, 2) % 3` } },
    making(state, y, (row) => (row.values[x] ?? 2) % 3),
  ],
  // A query cannot hold an expression that gives milliseconds, so this one cuts it in two.
  (state, x, _, free) => [
    [{ derive: { at: `epoch_ms(${x})::TIMESTAMP_MS`, [free]: 'epoch_ms("at")' } }, { drop: ['at'] }],
    making(state, free, (row) => row.values[x]),
  ],
  (state, _x, _y, free) => [{ row_id: { output: free } }, making(state, free, (row) => row.place)],
  (state, x, y) => {
    const best = state.rows.toSorted(byColumns([y, ...state.names]));
    const rows = state.rows.filter((row) => row === best.find(({ values }) => values[x] === row.values[x]));
    return [{ dedupe: { by: x, order_by: y } }, { ...state, rows }];
  },
  (state, x, _, free) => {
    const rows = state.rows.flatMap((row) => {
      const matches = RIGHT.filter(({ k }) => k !== null && k === row.values[x]).map(({ r }) => r);
      return (matches.length > 0 ? matches : [null]).map((r) => ({
        ...row,
        values: { ...row.values, [free]: r },
      }));
    });
    const step = { join: { with: 'RIGHT', match: { [x]: 'k' }, columns: { r: free }, one_to_many: true } };
    return [step, { names: [...state.names, free], rows: renumbered(rows) }];
  },
  (state, x) => [
    { join: { with: 'RIGHT', match: { [x]: 'k' }, how: 'anti' } },
    { ...state, rows: state.rows.filter(({ values }) => ![0, 2, 3].includes(values[x]!)) },
  ],
  (state) => [
    { sql: { query: 'from input' } },
    { ...state, rows: renumbered(state.rows.toSorted(byColumns(state.names))) },
  ],
];

test('any chain gives the rows, the order and the ids of its steps taken one by one', async () => {
  const [sources, right] = [
    [await newTable(asColumns(LEFT)), await newTable(asColumns(LEFT), '.lance')],
    await newTable(asColumns(RIGHT)),
  ];
  const choices = fc.array(fc.tuple(fc.nat(MOVES.length - 1), fc.nat(9), fc.nat(9)), {
    minLength: 2,
    maxLength: 7,
    size: 'max',
  });
  const check = async (source: string, chosen: number[][]) => {
    let state: State = {
      names: ['a', 'b', 'c'],
      rows: renumbered(LEFT.map((values) => ({ values, place: 0 }))),
    };
    const steps = [...chosen, [5, 0, 0]].flatMap(([move, ...places], depth) => {
      const [x, y] = places.map((place) => state.names[place % state.names.length]);
      const [step, next] = MOVES[move](state, x, y, `n${depth}`);
      state = next;
      return step;
    });
    const target = join(folder, `${fresh().name}.jsonl`);
    await queryJob(source, steps, { target, key: [], datasets: { RIGHT: right } }).sync({
      allowDeletes: true,
    });
    const lines = state.rows.map(({ values }) => `${JSON.stringify(values, state.names)}\n`);
    expect(readFileSync(target, 'utf8'), JSON.stringify(steps)).toBe(lines.join(''));
  };
  await fc.assert(fc.asyncProperty(fc.constantFrom(...sources), choices, check), {
    numRuns: 25,
  });
});
