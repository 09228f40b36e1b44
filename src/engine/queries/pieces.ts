// Neighbouring relational steps are one query where they can be. An expression that the engine lacks, or that fails
// on some row, is computed in this process between two queries. The rows come out the same either way.
import { type Field, type RecordBatch, Schema } from '../../core/arrow.js';
import { columnNamed, makeBatch, withoutRows } from '../../core/columnar/batch.js';
import type { CheckedBatch } from '../../core/contracts/bad-rows.js';
import type { Operation } from '../../core/contracts/relation.js';
import type { OnBadRows } from '../../sql/load.js';
import { obstacleOf } from '../../sql/query/compile.js';
import type { Dialect } from '../../sql/query/dialects.js';
import type { Rows } from '../../sql/query/rows.js';

export interface Move {
  readonly operation: Operation;
  readonly step: string;
  /** Of the rows that go into it. */
  readonly key: readonly string[];
}

export interface Piece {
  readonly moves: readonly Move[];
  /** Set when it runs in this process: why, for each expression that must. */
  readonly obstacles?: readonly string[];
}

const ROW_WISE: readonly Operation['kind'][] = ['columns', 'filter', 'derive', 'hash'];

export function hasExpression({ operation }: Move): boolean {
  return 'expression' in operation;
}

/** With `isCareful`, every expression is computed here, where a row that it fails on can be told. */
export async function cutIntoPieces(
  input: Schema,
  moves: readonly Move[],
  dialect: Dialect,
  isCareful: boolean,
): Promise<Piece[]> {
  const obstacles = new Map<Move, string>();
  for (const [place, move] of moves.entries()) {
    const { operation, step } = move;
    const schema = moves[place - 1]?.operation.schema ?? input;
    const obstacle =
      'expression' in operation &&
      (isCareful ? 'its bad rows' : await obstacleOf(operation.expression, schema, dialect));
    if (obstacle) {
      obstacles.set(
        move,
        `the step ${step} runs in this process, batch by batch, outside the query on ${dialect.title}, because of ${obstacle}`,
      );
    }
  }
  const runs = (isLocal: (move: Move) => boolean): Move[][] => {
    const starts = [...moves.keys()].filter(
      (place) => place === 0 || isLocal(moves[place]) !== isLocal(moves[place - 1]),
    );
    return starts.map((start, index) => moves.slice(start, starts[index + 1]));
  };
  // What lies beside such an expression, and is as easily done here, is not worth a query of its own.
  const isEasy = (run: readonly Move[]): boolean =>
    obstacles.size > 0 && run.every(({ operation }) => ROW_WISE.includes(operation.kind));
  const local = new Set(
    runs((move) => obstacles.has(move))
      .filter(isEasy)
      .flat(),
  );
  return runs((move) => local.has(move)).map((run) =>
    local.has(run[0])
      ? { moves: run, obstacles: run.flatMap((move) => obstacles.get(move) ?? []) }
      : { moves: run },
  );
}

function applyOne(
  operation: Operation,
  batch: RecordBatch,
  order: readonly Field[],
): CheckedBatch | Promise<CheckedBatch> {
  if ('apply' in operation) {
    return operation.apply(batch);
  }
  const names = [
    ...(operation.kind === 'columns' ? operation.sources : []),
    ...order.map(({ name }) => name),
  ];
  const columns = names.map((name) => columnNamed(batch, name));
  return {
    batch: makeBatch(new Schema([...operation.schema.fields, ...order]), batch.numRows, columns),
    badRows: new Map(),
  };
}

/** The rows after a piece that runs here. `putAside` gives what takes the bad rows of each move. */
export function throughLocal(input: Rows, { moves }: Piece, putAside: (move: Move) => OnBadRows): Rows {
  const clean = (checked: CheckedBatch, move: Move, before = checked.batch): RecordBatch => {
    if (checked.badRows.size > 0) {
      // A derived column may have taken the place of the value that was at fault.
      putAside(move)(move.operation.kind === 'derive' ? { ...checked, batch: before } : checked);
    }
    return withoutRows(checked.batch, checked.badRows);
  };
  return {
    display: input.display,
    schema: moves[moves.length - 1].operation.schema,
    order: input.order,
    async *read(): AsyncGenerator<CheckedBatch> {
      for await (const given of input.read()) {
        let batch = clean(given, moves[0]);
        for (const move of moves) {
          batch = clean(await applyOne(move.operation, batch, input.order), move, batch);
        }
        yield { batch, badRows: new Map() };
      }
    },
  };
}
