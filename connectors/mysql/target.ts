// The MySQL target: finds the table, and plans the job against it.
import type { Design, RunContext, TargetDriver, TargetInput } from 'vecferry/connector';
import { invalid, messageOf, RenameStaging, typeText, unlessInvalid } from 'vecferry/connector';
import { FORM, type MysqlAddress } from './address.js';
import { hasDatabase, identifyingKey, listTriggers, showDefinition } from './catalog.js';
import { sourceName } from './comment.js';
import { readForeignKeysTo } from './foreign-keys.js';
import type { TargetOptions } from './options.js';
import { Session } from './session.js';
import { fieldKinds, rowSizeCheck, type TableRules } from './write/binding.js';
import { columnFor, findExisting, holdsOthersValues } from './write/existing.js';
import { identifyTable } from './write/identity.js';
import { LookUp } from './write/look-up.js';
import { marksOf } from './write/marks.js';
import { Pool } from './write/pool.js';
import { readRepertoire, type Repertoire } from './write/repertoire.js';
import { refuseAttachments, tableRenamer } from './write/swap.js';
import { checkWritable, planTable } from './write/table-plan.js';
import { targetTable } from './write/table.js';
import type { Destination, PlannedJob } from './write/writer.js';

/** A trigger that can change a row's values on its way in. */
const BEFORE_WRITE = "ACTION_TIMING = 'BEFORE' AND EVENT_MANIPULATION <> 'DELETE'";

async function readRules(
  { target, existing, pool, options }: Destination,
  input: TargetInput,
): Promise<TableRules> {
  const repertoires = new Map<string, Repertoire>();
  const charsets = input.schema.fields.map(({ name }) => existing && columnFor(existing, name)?.charset);
  for (const charset of new Set(charsets)) {
    if (charset !== undefined && charset !== 'utf8mb4' && charset !== 'binary') {
      repertoires.set(charset, await pool.retry((session) => readRepertoire(session, charset)));
    }
  }
  const negativeZeroAsZero = options.negative_zero_as_zero;
  return { table: target.table, server: pool.server, negativeZeroAsZero, repertoires };
}

/** The definition that a staged table must have, and how the job's columns go into it. */
async function describeStaged({ target, pool, definition, bindings, key = [] }: PlannedJob): Promise<string> {
  const columns = [bindings, key].map((some) =>
    some.map(({ column, wire }) => [wire.name, typeText(wire), column.name]),
  );
  const text = definition ?? (await pool.retry((session) => showDefinition(session, target)));
  return JSON.stringify([text, columns]);
}

/** `verify` can compare a table that `sync` would refuse, so it gets a warning instead. */
async function refuseUnwritable(job: PlannedJob): Promise<string[]> {
  const { existing, pool, input } = job;
  if (!existing) {
    return [];
  }
  try {
    if (input.mode === 'replace') {
      await pool.retry((session) => refuseAttachments(session, existing));
    }
    checkWritable(existing, job, input);
    return [];
  } catch (error) {
    if (!input.isForVerify) {
      throw error;
    }
    unlessInvalid(error);
    return [`sync would refuse this job: ${messageOf(error)}`];
  }
}

async function findDependents({
  target,
  existing,
  pool,
  key,
  input,
}: PlannedJob): Promise<Design['dependents']> {
  if (!existing || !key || ['upsert', 'append', 'replace'].includes(input.mode)) {
    return undefined;
  }
  const all = await pool.retry((session) => readForeignKeysTo(session, target));
  const passing = all.filter(({ onDelete }) => onDelete !== undefined);
  if (passing.length === 0) {
    return undefined;
  }
  return (keys) =>
    pool.retry((session) => new LookUp(target, key, keys, pool.server).countChildren(session, passing));
}

async function design(destination: Destination, input: TargetInput): Promise<Design> {
  const { target, existing, pool, options } = destination;
  const rules = await readRules(destination, input);
  const job = { ...destination, ...planTable(existing, input, options, rules), input };
  const { bindings, key, definition } = job;
  const shown = `${target.database}.${target.table}`;
  const keyText = key ? `, with the primary key ${key.map(({ column }) => column.name).join(', ')}` : '';
  const isReplaced = existing && input.mode === 'replace';
  const actions = [
    !job.hasDatabase && `create the database ${target.database}`,
    !existing && `create the table ${shown}${keyText}`,
    isReplaced &&
      `build a table ${definition ? 'of a new' : 'of the same'} definition beside ${shown}, and swap the two`,
    ...(job.actions ?? []),
  ];
  const warnings = [...job.warnings, ...(await refuseUnwritable(job))];
  // The engine compares only the job's columns, and `replace` empties the others too.
  const replacesOthersValues =
    isReplaced &&
    !input.isForVerify &&
    (await pool.retry((session) => holdsOthersValues(session, existing, job)));
  const listAltering = (session: Session): Promise<string[]> => listTriggers(session, target, BEFORE_WRITE);
  return {
    exists: existing !== undefined,
    hasRows: existing?.hasRows ?? false,
    actions: actions.filter((text) => typeof text === 'string'),
    warnings,
    isOwned: replacesOthersValues ? false : undefined,
    differences: job.differences ?? [],
    columns: bindings,
    checkRows: rowSizeCheck(bindings, rules),
    fieldKinds: fieldKinds(bindings),
    isKeyed: key !== undefined,
    altersRows: existing && input.mode === 'sync' && (await pool.retry(listAltering)).length > 0,
    dependents: await findDependents(job),
    staging: new RenameStaging(target.table, job.renamer, pool.context, () => describeStaged(job)),
    collection: (table) => targetTable({ ...target, table }, job),
  };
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
  const target = { database, table };
  const pool = new Pool(await Session.open(address, options, 'write', context.signal), context);
  const existing = await pool.use((session) => findExisting(session, target));
  const destination: Destination = {
    target,
    existing,
    hasDatabase: await pool.use((session) => hasDatabase(session, database)),
    renamer: tableRenamer(target, existing !== undefined, pool),
    pool,
    options,
  };
  return {
    label: 'MySQL',
    canReplace: true,
    hasUniqueKeys: true,
    name: table,
    key: existing && identifyingKey(existing)?.parts.map(({ column }) => sourceName(column)),
    place: pool.server.placeOf(target),
    marks: marksOf(pool, target),
    identify: () => pool.retry((session) => identifyTable(session, target)),
    design: (input) => design(destination, input),
    close: () => Promise.resolve(pool.close()),
  };
}
