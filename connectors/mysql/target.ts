// The MySQL target: finds the table, plans the job against it, and opens its writers and readers.
import type { RecordBatch } from '../../src/core/arrow.js';
import type { RunContext } from '../../src/core/contracts/context.js';
import {
  MODES,
  type StoredRows,
  type Target,
  type TargetInput,
  type TargetPlan,
  type Writer,
} from '../../src/core/contracts/target.js';
import { invalid, messageOf } from '../../src/core/errors.js';
import { FORM, type MysqlAddress } from './address.js';
import { hasBeforeTrigger, hasDatabase, identifyingKey, readTable } from './catalog.js';
import type { Connection } from './connection.js';
import { blameJob, isMissingTable } from './errors.js';
import { readForeignKeysTo } from './foreign-keys.js';
import type { TargetOptions } from './options.js';
import { sourceName } from './read/relation.js';
import { openSession, type Server, type Session } from './session.js';
import { quoteName, quoteTable, type TableName } from './sql.js';
import { type Binding, columnPlan, convertBatch, fieldKinds } from './write/binding.js';
import type { ValueRules } from './write/checks.js';
import { columnFor, holdsGivenValues, lackingColumns, withJsonColumns } from './write/existing.js';
import { countTable, identifyTable } from './write/identity.js';
import { LookUp } from './write/look-up.js';
import { readMarks, writeMark } from './write/marks.js';
import { Pool } from './write/pool.js';
import { readRepertoire, type Repertoire } from './write/repertoire.js';
import { openStaging, resumeStaging, type StagingPlan } from './write/staging.js';
import { readStored } from './write/stored.js';
import { readAttachments, refuseAttachments, Swap } from './write/swap.js';
import { checkWritable, type ExistingTable, planTable, type TablePlan } from './write/table-plan.js';
import { packVectors, showVectors } from './write/vectors.js';
import { MysqlWriter } from './write/writer.js';

const CLEAN_UP_MS = 5000;

async function findExisting(connection: Connection, name: TableName): Promise<ExistingTable | undefined> {
  const table = await readTable(connection, name);
  return (
    table && {
      table: await withJsonColumns(connection, table),
      hasRows: (await connection.rows(`SELECT 1 FROM ${quoteTable(name)} LIMIT 1`)).length > 0,
    }
  );
}

class MysqlTarget implements Target {
  readonly modes = MODES;
  readonly key: readonly string[] | undefined;
  readonly place: string;
  readonly #swap: Swap;

  constructor(
    private readonly name: TableName,
    private readonly found: { readonly existing: ExistingTable | undefined; readonly hasDatabase: boolean },
    private readonly server: Server,
    private readonly pool: Pool,
    private readonly reopen: (signal: AbortSignal) => Promise<Session>,
    private readonly options: TargetOptions,
    private readonly context: RunContext,
  ) {
    const table = found.existing?.table;
    const parts = table && identifyingKey(table)?.parts;
    this.key = parts?.flatMap(
      (part) => table?.columns.filter((it) => it.name === part.column).map(sourceName) ?? [],
    );
    this.place = server.placeOf(name);
    this.#swap = new Swap(name, server, pool, context);
  }

  async plan(input: TargetInput): Promise<TargetPlan> {
    const { name } = this;
    const { existing } = this.found;
    const rules = await this.#rulesFor(input);
    const planned = planTable(existing, input, this.options.types ?? {}, rules);
    const { bindings } = planned;
    const warnings = [
      ...planned.warnings,
      ...(existing ? await this.#checkWritable(existing, planned, input) : []),
    ];
    const isRedesigned = existing !== undefined && planned.definition !== undefined;
    const shown = `${name.database}.${name.table}`;
    const key = planned.key
      ? `, with the primary key ${planned.key.map(({ column }) => column.name).join(', ')}`
      : '';
    const actions = [
      !this.found.hasDatabase && `create the database ${name.database}`,
      !existing && `create the table ${shown}${key}`,
      existing &&
        input.mode === 'replace' &&
        `build a table ${isRedesigned ? 'of a new' : 'of the same'} definition beside ${shown}, and swap the two`,
    ];
    return {
      exists: existing !== undefined,
      hasRows: existing?.hasRows ?? false,
      ...((await this.#replacesOthersValues(planned, input)) && { isOwned: false }),
      columns: bindings.map(columnPlan),
      fieldKinds: fieldKinds(bindings),
      actions: actions.filter((text) => typeof text === 'string'),
      warnings,
      differences: isRedesigned ? [`the columns of ${shown} are not those of the job`] : [],
      convert: (batch) =>
        showVectors(convertBatch(batch, bindings, name.table, input.key ?? [], rules), bindings),
      openWriter: () => this.#openWriter(planned, input),
      resumeWriter: async (prepared) =>
        input.mode === 'replace' ? resumeStaging(this.#staging(planned, input), prepared) : undefined,
      wasCommitted: (commitId) => this.context.retry(() => this.#swap.wasCommitted(commitId)),
      identify: () => this.#retry((connection) => identifyTable(connection, this.server, name)),
      countRows: (insists) => this.#retry((connection) => countTable(connection, this.server, name, insists)),
      readBack: () => this.#readBack(planned, name, isRedesigned),
      ...(planned.key && !isRedesigned && { fetch: this.#fetch.bind(this, bindings, planned.key) }),
      ...(await this.#dependents(planned, input)),
      altersRows:
        input.mode === 'sync' &&
        this.found.existing !== undefined &&
        (await this.#retry((connection) => hasBeforeTrigger(connection, name))),
      marks: {
        read: () => this.#retry((connection) => readMarks(connection, name)),
        write: (jobId, mark) => this.#retry((connection) => writeMark(connection, name, jobId, mark)),
      },
    };
  }

  async close(): Promise<void> {
    this.pool.close();
    if (this.#swap.isDirty) {
      // The run's own signal may have been aborted. What this fails to drop, the next run does.
      const { connection } = await this.reopen(AbortSignal.timeout(CLEAN_UP_MS));
      await this.#swap.discard(connection).finally(() => connection.close());
    }
  }

  #retry<Result>(work: (connection: Connection, inDoubt: boolean) => Promise<Result>): Promise<Result> {
    return this.context.retry(({ inDoubt }) => this.pool.use((connection) => work(connection, inDoubt)));
  }

  /** `verify` can compare a table that `sync` would refuse. */
  async #checkWritable(existing: ExistingTable, planned: TablePlan, input: TargetInput): Promise<string[]> {
    const attachments =
      input.mode === 'replace'
        ? await this.#retry((connection) => readAttachments(connection, this.server, this.name))
        : [];
    try {
      refuseAttachments(this.name.table, attachments);
      checkWritable(existing, planned, input);
      return [];
    } catch (error) {
      if (input.isForVerify) {
        return [`sync would refuse this job: ${messageOf(error)}`];
      }
      throw error;
    }
  }

  /** The engine compares only the job's columns, and `replace` empties the others too. */
  async #replacesOthersValues({ bindings }: TablePlan, { mode, isForVerify }: TargetInput): Promise<boolean> {
    const table = this.found.existing?.table;
    if (!table || mode !== 'replace' || isForVerify) {
      return false;
    }
    const supplied = bindings.map(({ field }) => columnFor(table, field.name));
    const others = table.columns.filter((column) => !column.isGenerated && !supplied.includes(column));
    return this.#retry((connection) => holdsGivenValues(connection, table, others));
  }

  async #rulesFor({ schema }: TargetInput): Promise<ValueRules> {
    const table = this.found.existing?.table;
    const repertoires = new Map<string, Repertoire>();
    const charsets = schema.fields.map(({ name }) => table && columnFor(table, name)?.charset);
    for (const charset of new Set(charsets)) {
      if (charset !== undefined && charset !== 'utf8mb4' && charset !== 'binary') {
        repertoires.set(charset, await this.#retry((connection) => readRepertoire(connection, charset)));
      }
    }
    return { server: this.server, negativeZeroAsZero: this.options.negative_zero_as_zero, repertoires };
  }

  async #create(table: TableName, definition: string): Promise<void> {
    const create = (connection: Connection, inDoubt: boolean): Promise<unknown> =>
      connection.run(`CREATE TABLE ${inDoubt ? 'IF NOT EXISTS ' : ''}${quoteTable(table)} ${definition}`);
    const hint = 'choose other types with target.types, or create the table yourself';
    await this.#retry(create).catch(blameJob(`cannot create ${this.name.table}`, hint));
  }

  #settings(planned: TablePlan, { mode, atLeastOnce }: TargetInput): StagingPlan['settings'] {
    const isTransactional =
      planned.definition !== undefined || (this.found.existing?.table.isTransactional ?? true);
    const { name, server } = this;
    return { ...planned, shownName: name.table, mode, atLeastOnce, isTransactional, server };
  }

  #staging(planned: TablePlan, input: TargetInput): StagingPlan {
    return {
      target: this.name,
      exists: this.found.existing !== undefined,
      definition: planned.definition,
      settings: this.#settings(planned, input),
      swap: this.#swap,
      pool: this.pool,
      context: this.context,
      create: (table, definition) => this.#create(table, definition),
      readBack: (table) => this.#readBack(planned, table, false),
    };
  }

  async #openWriter(planned: TablePlan, input: TargetInput): Promise<Writer> {
    const { name, context } = this;
    if (!this.found.hasDatabase) {
      const create = `CREATE DATABASE IF NOT EXISTS ${quoteName(name.database)} CHARACTER SET utf8mb4`;
      await this.#retry((connection) => connection.run(create));
      context.info(`created the database ${name.database}`);
    }
    if (input.mode === 'replace') {
      return openStaging(this.#staging(planned, input));
    }
    await this.#swap
      .clear()
      .catch((error: unknown) => context.warn(`cannot clear what an earlier run left: ${messageOf(error)}`));
    const { definition } = planned;
    if (definition !== undefined) {
      await this.#create(name, definition);
      context.info(`created the table ${name.table}`);
    }
    const table = { table: quoteTable(name), isNew: definition !== undefined };
    return new MysqlWriter(this.pool, { ...this.#settings(planned, input), ...table });
  }

  #lookUp(key: readonly Binding[], keys: RecordBatch): LookUp {
    return new LookUp(quoteTable(this.name), key, packVectors(keys, key), this.server);
  }

  async *#fetch(
    bindings: readonly Binding[],
    key: readonly Binding[],
    keys: RecordBatch,
  ): AsyncGenerator<StoredRows> {
    const lookUp = this.#lookUp(key, keys);
    try {
      for (const filter of lookUp.filters) {
        const found = await this.#retry((connection) => lookUp.fetch(connection, bindings, filter));
        yield* found.map((stored) => showVectors(stored, bindings));
      }
    } catch (error) {
      if (!isMissingTable(error)) {
        throw error;
      }
    }
  }

  async #dependents({ key }: TablePlan, { mode }: TargetInput): Promise<Pick<TargetPlan, 'dependents'>> {
    if (!this.found.existing || !key || ['upsert', 'append', 'replace'].includes(mode)) {
      return {};
    }
    const all = await this.#retry((connection) => readForeignKeysTo(connection, this.server, this.name));
    const passing = all.filter(({ onDelete }) => onDelete !== undefined);
    if (passing.length === 0) {
      return {};
    }
    return {
      dependents: (keys) =>
        this.#retry((connection) => this.#lookUp(key, keys).countChildren(connection, passing)),
    };
  }

  /** Reads the whole table in one statement, and so from one snapshot. */
  async *#readBack(
    { bindings }: TablePlan,
    name: TableName,
    isRedesigned: boolean,
  ): AsyncGenerator<StoredRows> {
    const connection = await this.context.retry(() => this.pool.take());
    try {
      const table = await readTable(connection, name);
      if (!table) {
        return;
      }
      const lacking = isRedesigned ? lackingColumns(table, bindings) : [];
      for await (const stored of readStored(connection, bindings, quoteTable(name), lacking)) {
        yield showVectors(stored, bindings);
      }
    } finally {
      connection.close();
    }
  }
}

export async function openTarget(
  address: MysqlAddress,
  options: TargetOptions,
  context: RunContext,
): Promise<Target> {
  const { database, table } = address;
  if (database === undefined || table === undefined) {
    throw invalid(`${address.display} names no table`, FORM);
  }
  const reopen = (signal: AbortSignal): Promise<Session> => openSession(address, options, 'write', signal);
  const { connection, server } = await reopen(context.signal);
  const pool = new Pool(connection, () => reopen(context.signal));
  try {
    const name = { database, table };
    const found = {
      existing: await findExisting(connection, name),
      hasDatabase: await hasDatabase(connection, database),
    };
    return new MysqlTarget(name, found, server, pool, reopen, options, context);
  } catch (error) {
    pool.close();
    throw error;
  }
}
