// The MySQL target: finds the table, and plans the job against it.
import type { Design, MarkStore, RunContext, TargetDriver, TargetInput } from 'vecferry/connector';
import { invalid, messageOf, RenameStaging, typeText, unlessInvalid } from 'vecferry/connector';
import { FORM, type MysqlAddress } from './address.js';
import { hasDatabase, identifyingKey, listTriggers, readTable, showDefinition } from './catalog.js';
import { sourceName } from './comment.js';
import type { Connection } from './connection.js';
import { readForeignKeysTo } from './foreign-keys.js';
import type { TargetOptions } from './options.js';
import { openSession } from './session.js';
import { quoteTable, type TableName } from './sql.js';
import { fieldKinds, rowSizeCheck, type TableRules } from './write/binding.js';
import {
  columnFor,
  type ExistingTable,
  holdsGivenValues,
  type TablePlan,
  withJsonColumns,
} from './write/existing.js';
import { identifyTable } from './write/identity.js';
import { LookUp } from './write/look-up.js';
import { marksOf } from './write/marks.js';
import { Pool } from './write/pool.js';
import { readRepertoire, type Repertoire } from './write/repertoire.js';
import { refuseAttachments, TableRenamer } from './write/swap.js';
import { checkWritable, planTable } from './write/table-plan.js';
import { TargetTable } from './write/table.js';

/** A trigger that can change a row's values on its way in. */
const BEFORE_WRITE = "ACTION_TIMING = 'BEFORE' AND EVENT_MANIPULATION <> 'DELETE'";

async function findExisting(connection: Connection, name: TableName): Promise<ExistingTable | undefined> {
  const table = await readTable(connection, name);
  return (
    table && {
      ...(await withJsonColumns(connection, table)),
      hasRows: (await connection.rows(`SELECT 1 FROM ${quoteTable(name)} LIMIT 1`)).length > 0,
    }
  );
}

class MysqlDriver implements TargetDriver {
  readonly label = 'MySQL';
  readonly canReplace = true;
  readonly hasUniqueKeys = true;
  readonly name: string;
  readonly key: readonly string[] | undefined;
  readonly place: string;
  readonly marks: MarkStore;
  readonly #renamer: TableRenamer;

  constructor(
    private readonly target: TableName,
    private readonly existing: ExistingTable | undefined,
    private readonly hasDatabase: boolean,
    private readonly pool: Pool,
    private readonly options: TargetOptions,
  ) {
    this.name = target.table;
    this.key = existing && identifyingKey(existing)?.parts.map(({ column }) => sourceName(column));
    this.place = pool.server.placeOf(target);
    this.marks = marksOf(pool, target);
    this.#renamer = new TableRenamer(target, existing !== undefined, pool);
  }

  identify(): Promise<string | undefined> {
    return this.pool.retry((connection) => identifyTable(connection, this.pool.server, this.target));
  }

  async design(input: TargetInput): Promise<Design> {
    const { target, existing, hasDatabase, pool } = this;
    const rules = await this.#rulesFor(input);
    const plan = planTable(existing, input, this.options, rules);
    const { bindings, key, definition } = plan;
    const shown = `${target.database}.${target.table}`;
    const keyText = key ? `, with the primary key ${key.map(({ column }) => column.name).join(', ')}` : '';
    const actions = [
      !hasDatabase && `create the database ${target.database}`,
      !existing && `create the table ${shown}${keyText}`,
      existing &&
        input.mode === 'replace' &&
        `build a table ${definition ? 'of a new' : 'of the same'} definition beside ${shown}, and swap the two`,
      ...(plan.actions ?? []),
    ];
    const listAltering = (connection: Connection): Promise<string[]> =>
      listTriggers(connection, target, BEFORE_WRITE);
    return {
      exists: existing !== undefined,
      hasRows: existing?.hasRows ?? false,
      actions: actions.filter((text) => typeof text === 'string'),
      warnings: [...plan.warnings, ...(await this.#checkWritable(plan, input))],
      isOwned: (await this.#replacesOthersValues(plan, input)) ? false : undefined,
      differences: plan.differences ?? [],
      columns: bindings,
      checkRows: rowSizeCheck(bindings, rules),
      fieldKinds: fieldKinds(bindings),
      isKeyed: key !== undefined,
      altersRows: existing && input.mode === 'sync' && (await pool.retry(listAltering)).length > 0,
      dependents: await this.#dependents(plan, input),
      staging: new RenameStaging(target.table, this.#renamer, pool.context, () => this.#describe(plan)),
      collection: (table) =>
        new TargetTable({ ...target, table }, { ...plan, target, existing, hasDatabase, pool, input }),
    };
  }

  close(): Promise<void> {
    return Promise.resolve(this.pool.close());
  }

  /** The definition that a staged table must have, and how the job's columns go into it. */
  async #describe({ definition, bindings, key = [] }: TablePlan): Promise<string> {
    const columns = [bindings, key].map((some) =>
      some.map(({ column, wire }) => [wire.name, typeText(wire), column.name]),
    );
    const text =
      definition ?? (await this.pool.retry((connection) => showDefinition(connection, this.target)));
    return JSON.stringify([text, columns]);
  }

  /** `verify` can compare a table that `sync` would refuse, so it gets a warning instead. */
  async #checkWritable(plan: TablePlan, input: TargetInput): Promise<string[]> {
    const { existing, pool } = this;
    if (!existing) {
      return [];
    }
    try {
      if (input.mode === 'replace') {
        await pool.retry((connection) => refuseAttachments(connection, pool.server, existing));
      }
      checkWritable(existing, plan, input);
      return [];
    } catch (error) {
      if (!input.isForVerify) {
        throw error;
      }
      unlessInvalid(error);
      return [`sync would refuse this job: ${messageOf(error)}`];
    }
  }

  /** The engine compares only the job's columns, and `replace` empties the others too. */
  async #replacesOthersValues({ bindings }: TablePlan, { mode, isForVerify }: TargetInput): Promise<boolean> {
    const { existing } = this;
    if (!existing || mode !== 'replace' || isForVerify) {
      return false;
    }
    const supplied = bindings.map(({ declared }) => columnFor(existing, declared.name));
    const others = existing.columns.filter((column) => !column.isGenerated && !supplied.includes(column));
    return this.pool.retry((connection) => holdsGivenValues(connection, existing, others));
  }

  async #rulesFor({ schema }: TargetInput): Promise<TableRules> {
    const { existing, pool, options } = this;
    const repertoires = new Map<string, Repertoire>();
    const charsets = schema.fields.map(({ name }) => existing && columnFor(existing, name)?.charset);
    for (const charset of new Set(charsets)) {
      if (charset !== undefined && charset !== 'utf8mb4' && charset !== 'binary') {
        repertoires.set(charset, await pool.retry((connection) => readRepertoire(connection, charset)));
      }
    }
    const negativeZeroAsZero = options.negative_zero_as_zero;
    return { table: this.name, server: pool.server, negativeZeroAsZero, repertoires };
  }

  async #dependents({ key }: TablePlan, { mode }: TargetInput): Promise<Design['dependents']> {
    const { target, pool } = this;
    if (!this.existing || !key || ['upsert', 'append', 'replace'].includes(mode)) {
      return undefined;
    }
    const all = await pool.retry((connection) => readForeignKeysTo(connection, pool.server, target));
    const passing = all.filter(({ onDelete }) => onDelete !== undefined);
    if (passing.length === 0) {
      return undefined;
    }
    return (keys) =>
      pool.retry((connection) =>
        new LookUp(target, key, keys, pool.server).countChildren(connection, passing),
      );
  }
}

export async function openTarget(
  address: MysqlAddress,
  options: TargetOptions,
  context: RunContext,
): Promise<TargetDriver> {
  const { database, table } = address;
  if (database === undefined || table === undefined) {
    throw invalid(`${address.display} names no table`, FORM);
  }
  const session = await openSession(address, options, 'write', context.signal);
  const pool = new Pool(session, (signal) => openSession(address, options, 'write', signal), context);
  return pool.use(async (connection) => {
    const existing = await findExisting(connection, { database, table });
    return new MysqlDriver(
      { database, table },
      existing,
      await hasDatabase(connection, database),
      pool,
      options,
    );
  });
}
