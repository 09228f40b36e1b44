// Compiles neighbouring operations into one query.
import type { Field, Schema } from '../../core/arrow.js';
import { namesOf } from '../../core/columnar/batch.js';
import { typeName } from '../../core/columnar/field.js';
import type { Operation, SideInput, SqlExpression } from '../../core/contracts/relation.js';
import { invalid } from '../../core/errors.js';
import { endsInOrder } from '../order.js';
import { asItIs, isNative } from './carriers.js';
import { Chain, type Member } from './chain.js';
import type { Dialect } from './dialects.js';
import { addJoin, type Join, repeatsQuery } from './joins.js';
import { isHidden, ROW, type Rows, sqlNames } from './rows.js';
import { planTable, type Table } from './table.js';
import { findUses, type Uses } from './uses.js';

type Of<Kind> = Extract<Operation, { kind: Kind }>;

export interface Query {
  readonly chain: Chain;
  /** The first holds the rows that go into it. */
  readonly tables: readonly Table[];
  /** By their numbers in the query, each with the query that finds a key which would multiply rows. */
  readonly joins: readonly { readonly join: Join; readonly repeats: string | undefined }[];
  /** The query ends in the user's own SQL, whose ORDER BY must be kept. */
  readonly isSortedByUser: boolean;
}

interface CompileOptions {
  readonly dialect: Dialect;
  readonly rowsOf: (side: SideInput) => Rows;
  /** A later query numbers the rows, so they need one fixed order. */
  readonly isNumberedLater: boolean;
}

/** Why an expression over rows of this schema cannot be part of a query, if it cannot. */
export async function obstacleOf(
  expression: SqlExpression,
  { fields }: Schema,
  dialect: Dialect,
): Promise<string | undefined> {
  const names = sqlNames(fields);
  const read = fields.filter(({ name }) => expression.columns.includes(name));
  const odd = [...read, expression.field].find((field) => !isNative(field, dialect.kind));
  const renamed = read.find(({ name }) => names.get(name) !== name);
  if (odd ?? renamed) {
    return odd ? `the type ${typeName(odd)}` : `the column name "${renamed?.name}"`;
  }
  const form = await dialect.expression(expression);
  return 'obstacle' in form ? form.obstacle : undefined;
}

/** The user's query, with each of its tables under the name that it uses. */
export function overTables(
  query: string,
  tables: ReadonlyMap<string, Pick<Chain, 'from' | 'columns'>>,
  dialect: Dialect,
): string {
  const named = [...tables].map(([name, { from, columns }]) => {
    const own = [...columns].filter(([field]) => !isHidden(field));
    const clash = own.find(([field, column]) => field !== column.name)?.[0];
    if (clash !== undefined) {
      throw invalid(
        `the step sql gets the column "${clash}" in ${name}, and SQL cannot tell that name from another`,
        'rename it, or leave it out',
      );
    }
    return `${dialect.name(name)} AS (SELECT ${own.map(([field]) => dialect.name(field)).join(', ')} FROM ${from})`;
  });
  return `WITH ${named.join(',\n    ')}\n    SELECT * FROM (\n${query}\n    ) vecferry_query`;
}

export function shownWhole({ schema }: Rows): Uses {
  return new Map(namesOf(schema).map((name) => [name, 'shown']));
}

class Compiler {
  readonly chain: Chain;
  readonly tables: Table[];
  readonly joins: Query['joins'][number][] = [];
  isSortedByUser = false;

  constructor(
    input: Table,
    private readonly sides: ReadonlyMap<Operation, Uses>,
    private readonly options: CompileOptions,
  ) {
    this.tables = [input];
    this.chain = new Chain(input, options.dialect);
  }

  async add(operation: Operation): Promise<void> {
    const { chain } = this;
    const { dialect } = chain;
    switch (operation.kind) {
      case 'columns':
        return this.#columns(operation);
      case 'filter':
      case 'derive': {
        const form = (await dialect.expression(operation.expression)) as { sql: string };
        // The line breaks around an expression are needed only if it may end in a comment.
        const sql = form.sql.includes('--') ? form.sql : form.sql.replace(/^\(\n(.*)\n\)/s, '($1)');
        return operation.kind === 'filter'
          ? chain.add('filter', chain.fields, chain.members(), `FROM ${chain.from} WHERE ${sql}`)
          : this.#addColumn(operation, operation.expression.field.name, sql);
      }
      case 'hash': {
        const { inputs, algorithm, output } = operation;
        const parts = inputs
          .filter((name) => !chain.columns.get(name)?.isOpaque)
          .map((name) => chain.typed(name));
        const bytes = dialect.bytes(parts);
        const sql = algorithm === 'sha256' ? dialect.sha256(bytes) : `vecferry_${algorithm}(${bytes})`;
        return this.#addColumn(operation, output, sql);
      }
      case 'row_id':
        this.#addColumn(operation, operation.output, chain.typed(ROW.name).sql);
        chain.unique = [...chain.unique, [operation.output]];
        return;
      case 'join': {
        const right = this.#table(operation, this.sides.get(operation), operation.isMany);
        const number = this.joins.push({ join: operation, repeats: repeatsQuery(operation, right, dialect) });
        return addJoin(chain, operation, right, number);
      }
      case 'dedupe':
        return this.#dedupe(operation);
      case 'sql':
        return this.#sql(operation);
    }
  }

  /** Gives the rows a single order column again, where a join has added to it or the user's SQL has dropped it. */
  renumber(): void {
    const { chain } = this;
    const keys =
      chain.order.length > 0 ? chain.order.map(({ name }) => chain.typed(name).sql) : chain.tieBreakers([]);
    const place = `CAST(row_number() OVER (ORDER BY ${keys.map((key) => `${key} NULLS LAST`).join(', ')}) - 1 AS BIGINT)`;
    chain.order = [ROW];
    const members = chain.members().set(ROW.name, [place, asItIs(ROW)]);
    chain.add('number', chain.fields, members, `FROM ${chain.from}`);
    chain.isShuffled = true;
    this.isSortedByUser = false;
  }

  #table(side: SideInput, uses: Uses | undefined, wantsOrder: boolean): Table {
    const rows = this.options.rowsOf(side);
    const view = `table_${this.tables.length}`;
    const table = planTable(view, rows, uses ?? shownWhole(rows), wantsOrder, this.chain.dialect);
    this.tables.push(table);
    return table;
  }

  #addColumn({ kind, schema }: Operation, name: string, sql: string): void {
    const { chain } = this;
    const field = schema.fields.find((one) => one.name === name) as Field;
    chain.add(kind, schema.fields, chain.members().set(name, [sql, asItIs(field)]), `FROM ${chain.from}`);
    chain.unique = chain.unique.filter((names) => !names.includes(name));
  }

  #columns({ schema, sources }: Of<'columns'>): void {
    const { chain } = this;
    const before = chain.members();
    const names = namesOf(schema);
    const pairs = [
      ...names.map((name, place) => [name, sources[place]]),
      ...chain.order.map(({ name }) => [name, name]),
    ];
    const members = new Map(
      pairs.flatMap(([name, old]): [string, Member][] =>
        before.has(old) ? [[name, before.get(old) as Member]] : [],
      ),
    );
    chain.add('select', schema.fields, members, `FROM ${chain.from}`);
    const kept = chain.unique.filter((set) => set.every((name) => sources.includes(name)));
    chain.unique = kept.map((set) => set.map((name) => names[sources.indexOf(name)]));
  }

  #dedupe({ by, order }: Of<'dedupe'>): void {
    const { chain } = this;
    const chosen = order.map(
      ({ column, isDescending, nullsFirst }) =>
        `${chain.typed(column).sql}${isDescending ? ' DESC' : ''} NULLS ${nullsFirst ? 'FIRST' : 'LAST'}`,
    );
    const ties = chain
      .tieBreakers([...by, ...order.map(({ column }) => column)])
      .map((sql) => `${sql} NULLS LAST`);
    const groups = by.map((name) => chain.typed(name).sql).join(', ');
    const window = `PARTITION BY ${groups} ORDER BY ${[...chosen, ...ties].join(', ') || groups}`;
    const ranked = `SELECT *, row_number() OVER (${window}) AS vecferry_rank FROM ${chain.from}`;
    chain.add('dedupe', chain.fields, chain.members(), `FROM (${ranked}) ranked\n  WHERE vecferry_rank = 1`);
    chain.isShuffled = true;
    chain.unique = [...chain.unique, by];
    this.isSortedByUser = false;
  }

  #sql({ query, tables, schema }: Of<'sql'>): void {
    const { chain } = this;
    const { dialect } = chain;
    const named = new Map<string, Pick<Chain, 'from' | 'columns'>>([['input', chain]]);
    for (const [name, side] of tables) {
      const { view, columns } = this.#table(side, undefined, false);
      named.set(name, { from: view, columns });
    }
    const members = schema.fields.map((field): [string, Member] => {
      const sql = dialect.name(field.name);
      // A sum of integers has 128 bits in DuckDB, which Parquet would round.
      const exact = typeName(field) === 'decimal(38, 0)' ? `CAST(${sql} AS DECIMAL(38, 0))` : sql;
      return [field.name, [exact, asItIs(field)]];
    });
    const rest = `FROM (\n    ${overTables(query, named, dialect)}\n  ) vecferry_result`;
    chain.order = [];
    chain.unique = [];
    chain.add('sql', schema.fields, new Map(members), rest);
    this.isSortedByUser = endsInOrder(query);
  }
}

export async function compile(
  input: Rows,
  operations: readonly Operation[],
  options: CompileOptions,
): Promise<Query> {
  const uses = findUses(input.schema, operations);
  const table = planTable('source', input, uses.input, true, options.dialect);
  const compiler = new Compiler(table, uses.sides, options);
  for (const [place, operation] of operations.entries()) {
    await compiler.add(operation);
    const isNumbered =
      options.isNumberedLater || operations.slice(place + 1).some(({ kind }) => kind === 'row_id');
    if (isNumbered && compiler.chain.order.length !== 1) {
      compiler.renumber();
    }
  }
  return compiler;
}
