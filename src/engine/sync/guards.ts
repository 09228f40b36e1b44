// How many rows a run may remove from its target before it needs a person's word.
import type { Dependents } from '../../core/contracts/target.js';
import { VecferryError } from '../../core/errors.js';
import { formatCount, formatRows } from '../../core/text/units.js';
import type { JobRecord } from '../state/record.js';
import type { SyncOptions } from './options.js';
import type { Parts } from './parts.js';

/** Without `max_delete`, a run may remove this many rows, or half of the job's if that is more. */
const ALWAYS_ALLOWED_ROWS = 10;

type Guarded = Pick<Parts, 'job' | 'options' | 'prepared' | 'memory' | 'permit'>;

export interface Removal {
  readonly removed: number;
  readonly left: number;
  readonly dependents?: readonly Dependents[];
  /** Set when some of the rows may not be the job's alone: why not, and what to know before allowing it. */
  readonly dispute?: { readonly reason: string; readonly advice: string } | undefined;
}

/** How many rows the user lets this run remove. With no number, that is as many as the last run asked about. */
export function permitOf({ allowDeletes }: SyncOptions, record: JobRecord | undefined): number {
  return allowDeletes === true ? (record?.asked ?? Infinity) : allowDeletes || 0;
}

export function stopped(message: string, deletes: number, advice = 'check the source'): VecferryError {
  return new VecferryError('stopped', message, {
    hint: `${advice}; if that is what you mean, run again with --allow-deletes=${deletes}`,
    deletes,
  });
}

/** Where only the counts are known: at least so many go. */
export function shrinking(held: number, left: number): Removal {
  return { removed: Math.max(0, held - left), left };
}

function allowedOf({ job: { maxDelete } }: Guarded, owned: number): number {
  return maxDelete ? maxDelete.rows + maxDelete.share * owned : Math.max(ALWAYS_ALLOWED_ROWS, owned / 2);
}

/** In mode `sync`: a run that deletes no more rows than this is sure to pass. `held` is how many the job has. */
export function safeRemovals(parts: Guarded, held: number): number {
  const { prepared, memory, permit } = parts;
  const asksAboutAny =
    memory.isSelectionChanged ||
    memory.marks.hasUnlistedSharing ||
    memory.marks.behind !== undefined ||
    memory.record.hasNewColumns === true ||
    prepared.plan.altersRows === true ||
    prepared.plan.dependents !== undefined;
  return asksAboutAny ? permit : Math.max(permit, allowedOf(parts, memory.record.rows || held));
}

/** Stops a run that would remove too much. The record counts the job's rows as of its last whole run. */
export function guardRemoval(parts: Guarded, { removed, left, dependents = [], dispute }: Removal): void {
  const { job, options, prepared, memory, permit } = parts;
  const { mode, plan, isMirror } = prepared;
  const removes =
    mode === 'replace' ? plan.hasRows !== false : mode === 'sync' && options.limit === undefined;
  if (!removes || removed <= permit) {
    return;
  }
  const { record } = memory;
  const { target, source } = job;
  if (left === 0) {
    throw stopped(`${source.display} gives no rows, so the run would empty ${target.display}`, removed);
  }
  if (mode === 'replace' && record.rows === 0 && !isMirror) {
    return;
  }
  // Rows that came since must not count, or a run that was stopped here would pass on its second try.
  const owned = record.rows > 0 ? Math.max(record.rows, removed) : removed + left;
  const allowed = allowedOf(parts, owned);
  const deleting = `${formatRows(removed)} would be deleted from ${target.display}`;
  if (removed > allowed) {
    const share = isMirror
      ? formatRows(removed)
      : `${formatCount(removed)} of the job's ${formatRows(owned)}`;
    throw stopped(
      `the run would remove ${share} from ${target.display}, ` +
        `and max_delete allows ${formatCount(Math.floor(allowed))}`,
      removed,
    );
  }
  if (mode === 'sync' && memory.isSelectionChanged) {
    throw stopped(`the job's source or its filter has changed, and ${deleting}`, removed);
  }
  if (dispute) {
    throw stopped(`${deleting}, and ${dispute.reason}`, removed, dispute.advice);
  }
  if (dependents.length > 0) {
    const tables = dependents.map(({ table, rows }) => `${formatRows(rows)} of ${table}`).join(' and ');
    throw stopped(`${deleting}, and a foreign key would delete or change ${tables} with them`, removed);
  }
}
