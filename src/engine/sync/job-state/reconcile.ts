// Checks a job's state against the target as it is now, until the ledger claims no more than the target holds.
// It changes the state in memory only, so `plan` uses it too.
import { Schema } from '../../../core/arrow.js';
import type { RunContext } from '../../../core/contracts/context.js';
import { unlessInvalid } from '../../../core/errors.js';
import { formatRows } from '../../../core/text/units.js';
import type { OpenTarget } from '../../prepare.js';
import { KEYLESS } from '../../state/record.js';
import { audit } from './audit.js';
import type { JobState } from './job-state.js';
import { salvageLedger, upgradeLedger } from './recovery.js';
import { mayTrustLedger, targetStatus } from './target-status.js';

interface ReconcileOptions {
  /** Every row is to be written again. */
  readonly isFull: boolean;
  /** A file of the ledger has failed its checksum. */
  readonly isDamaged: boolean;
  /** The run follows its source, and has checked the target before. */
  readonly hasChecked?: boolean;
}

/** Returns the warnings for the run. */
export async function reconcile(
  state: JobState,
  target: OpenTarget,
  context: RunContext,
  { isFull, isDamaged, hasChecked = false }: ReconcileOptions,
): Promise<string[]> {
  const { plan, mode, key, isMirror } = target;
  const warnings: string[] = [];
  if (isDamaged) {
    await salvageLedger(state, context.readOnly);
  }
  if (isDamaged || !(await upgradeLedger(state, key !== undefined))) {
    warnings.push(
      `the ledger in ${state.folder.display()} was damaged, so all rows are written again; ` +
        'a row whose entry was lost, and that has left the source, is not deleted; --mode mirror deletes it',
    );
  }
  if (plan.hasRows === false || (mode !== 'replace' && state.record.key !== state.shape.keyForm)) {
    await forgetRows(state, target, context);
  }
  if (isFull && !state.record.unfinished?.isFull) {
    state.update({ unfinished: undefined });
  }
  if (mode === 'replace') {
    return warnings;
  }
  await adoptShape(state, target, context.signal, isFull);
  await checkTarget(state, target, context, hasChecked);

  const { owns, synced, unfinished } = state.record;
  // A target that cannot say is taken as empty if a run that stopped before its first row found it so.
  const mayHaveRows = plan.hasRows ?? !owns;
  if (mayHaveRows && mode === 'sync' && !isMirror && (await state.counts()).rows === 0 && !synced) {
    warnings.push(
      'this job has no record of the rows in the target, so it overwrites those that have a key ' +
        'of the source, and deletes none; --mode mirror deletes the others',
    );
  }
  if (plan.hasRows !== false && mode === 'append' && !key && state.saved && !unfinished) {
    warnings.push('this job has written to the target before, and mode append adds all rows again');
  }
  return warnings;
}

/** Starts with an empty ledger, for a target that is empty or another one, or a job that has another key. */
async function forgetRows(state: JobState, target: OpenTarget, context: RunContext): Promise<void> {
  const { rows, origins } = await state.counts();
  const isEmpty = target.plan.hasRows === false;
  if (rows > 0 && isEmpty && target.mode !== 'replace') {
    context.info(`${target.display} was dropped or emptied, and is filled again`);
  }
  if (rows > 0 || (origins > 0 && !isEmpty)) {
    state.revise(await state.openLedger());
  }
  const { record } = state;
  state.update({
    ...state.selection,
    key: state.shape.keyForm,
    owns: record.owns || isEmpty,
    rows: 0,
    otherRows: 0,
    spaces: isEmpty ? {} : record.spaces,
    target: undefined,
    synced: target.plan.exists && record.rows === 0 ? record.synced : undefined,
    unfinished: isEmpty && record.unfinished?.style === KEYLESS ? undefined : record.unfinished,
  });
}

/** Records the job's present steps and columns. If they have changed, every row is to be written again. */
async function adoptShape(
  state: JobState,
  target: OpenTarget,
  signal: AbortSignal,
  isFull: boolean,
): Promise<void> {
  const { form, columns, outline } = state.shape;
  const before = state.record;
  const hasOtherColumns = (before.columns ?? columns) !== columns;
  const isUnchecked = hasOtherColumns && !(await auditEarlierColumns(state, target, signal));
  if (before.form !== form || (isFull && !state.record.unfinished)) {
    await state.doubtAll(before.form === form || before.columns === columns);
  }
  const hasNewColumns = before.hasNewColumns || isUnchecked;
  state.update({ form, columns, outline, hasNewColumns, spaces: state.spaces });
}

/**
 * The ledger's hashes cover the job's earlier columns. If the target still has all of those, this is the last chance
 * to find the rows that others have changed. Returns whether that could be done.
 */
async function auditEarlierColumns(
  state: JobState,
  target: OpenTarget,
  signal: AbortSignal,
): Promise<boolean> {
  const { plan, key, stored } = target;
  if (!key || (await state.counts()).rows === 0) {
    return true;
  }
  const fields = (state.record.outline ?? []).map(
    (column) => stored.fields[state.shape.outline.indexOf(column)],
  );
  if (fields.length === 0 || !fields.every(Boolean)) {
    return false;
  }
  const { ledger } = await state.ledger();
  const settings = { plan, key, shared: state.marks.shared, signal, columns: new Schema(fields) };
  const wrongRows = await audit(ledger, settings).catch(unlessInvalid);
  ledger.forgetSeen();
  state.revise();
  return wrongRows !== undefined;
}

/** Reads the target back, unless its marks and its count show that only this job has written to it. */
async function checkTarget(
  state: JobState,
  target: OpenTarget,
  context: RunContext,
  hasChecked: boolean,
): Promise<void> {
  const { plan, key, isMirror, display } = target;
  const { signal } = context;
  const { identity, isRecreated, isMiscounted, otherRows } = await targetStatus(target, state);
  const { unfinished, isDirty } = state.record;
  state.update({ target: identity, otherRows: otherRows ?? state.record.otherRows });
  if (isRecreated && unfinished?.style === KEYLESS) {
    state.update({ unfinished: { ...unfinished, draft: undefined } });
  }
  const hasNoRows = (await state.counts()).rows === 0;
  state.marks.isSharingAccepted = hasNoRows;
  state.recountsTarget = key !== undefined && plan.hasRows !== false && (hasNoRows || isMirror);
  if (!key || plan.hasRows === false || (hasNoRows && !isMirror)) {
    return;
  }

  // After a killed run, only a count can show that the rows which the target took were also stored.
  const isUnconfirmed = isDirty === true && !plan.countRows;
  const hasChanged = isRecreated || isMiscounted || isUnconfirmed || !state.marks.areAsRecorded;
  if (!hasChanged && (hasChecked || (await mayTrustLedger(target, state, signal)))) {
    return;
  }

  const { ledger } = await state.ledger();
  const foreignRows = isMirror ? state.foreignRows : undefined;
  const auditing = audit(ledger, { plan, key, shared: state.marks.shared, foreignRows, signal });
  // A mirror must know every row. Other jobs can go on where the target cannot be read back.
  const wrongRows = await (isMirror ? auditing : auditing.catch(unlessInvalid));
  if (wrongRows === undefined) {
    ledger.forgetSeen();
    if (hasChanged) {
      context.info(`${display} has changed and cannot be read back, so all rows are written again`);
      await (isRecreated ? forgetRows(state, target, context) : state.doubtAll());
    }
  } else if (wrongRows > 0) {
    context.info(
      `${display} has lost, altered or doubled ${formatRows(wrongRows)} of this job, and is filled again`,
    );
    state.recountsTarget = true;
    state.revise();
  }
}
