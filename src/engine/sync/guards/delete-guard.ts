// How many rows a run may remove from its target before it needs the user's permission.
import type { Job } from '../../../core/contracts/job.js';
import type { Dependents } from '../../../core/contracts/target.js';
import { VecferryError } from '../../../core/errors.js';
import { formatCount, formatRows } from '../../../core/text/units.js';
import type { OpenTarget } from '../../prepare.js';
import type { JobState } from '../job-state/job-state.js';

/** Without `max_delete`, a run may remove this many rows, or half of the job's if that is more. */
const ALWAYS_ALLOWED_ROWS = 10;

export interface Removal {
  readonly removed: number;
  /** How many rows the job has afterwards. */
  readonly left: number;
  readonly dependents?: readonly Dependents[];
  /** Set when some of the rows may not be the job's alone: why not, and what to know before allowing it. */
  readonly dispute?: { readonly reason: string; readonly advice: string } | undefined;
}

export function stopped(message: string, deletes: number, advice = 'check the source'): VecferryError {
  return new VecferryError('stopped', message, {
    hint: `${advice}; if that is what you mean, run again with --allow-deletes=${deletes}`,
    deletes,
  });
}

/** For a `replace`, which knows only the counts before and after. At least their difference is removed. */
export function shrinking(held: number, left: number): Removal {
  return { removed: Math.max(0, held - left), left };
}

export class DeleteGuard {
  /** The run deletes the rows that have left the source. A trial with `--limit` does not. */
  readonly deletesRows: boolean;

  /** `permitted` is how many rows the user lets the run remove, whatever the guard finds. */
  constructor(
    private readonly job: Pick<Job, 'source' | 'maxDelete'>,
    private readonly target: OpenTarget,
    private readonly state: JobState,
    private readonly permitted: number,
    readonly isTrial: boolean,
  ) {
    this.deletesRows = target.mode === 'sync' && !isTrial;
  }

  /** In mode `sync`: a run that deletes no more rows than this is sure to pass. `held` is how many the job has. */
  safeRemovals(held: number): number {
    const { record, marks, isSelectionChanged } = this.state;
    const { plan } = this.target;
    const mayAskAboutAny =
      isSelectionChanged ||
      marks.hasUnlistedSharing ||
      marks.behind !== undefined ||
      record.hasNewColumns === true ||
      plan.altersRows === true ||
      plan.dependents !== undefined;
    return Math.max(this.permitted, mayAskAboutAny ? 0 : this.#maxDelete(record.rows || held));
  }

  /** Throws when the removal needs a permission that the run does not have. */
  check({ removed, left, dependents = [], dispute }: Removal): void {
    const { mode, plan, isMirror, display } = this.target;
    const { record, isSelectionChanged } = this.state;
    const removesRows = mode === 'replace' ? plan.hasRows !== false : this.deletesRows;
    if (!removesRows || removed <= this.permitted) {
      return;
    }
    if (left === 0) {
      throw stopped(`${this.job.source.display} gives no rows, so the run would empty ${display}`, removed);
    }
    if (mode === 'replace' && record.rows === 0 && !isMirror) {
      return;
    }
    // The count is that of the last complete run. Rows written since would let a stopped run pass on its second try.
    const owned = record.rows > 0 ? Math.max(record.rows, removed) : removed + left;
    const allowed = this.#maxDelete(owned);
    if (removed > allowed) {
      const share = isMirror
        ? formatRows(removed)
        : `${formatCount(removed)} of the job's ${formatRows(owned)}`;
      const limit = formatCount(Math.floor(allowed));
      throw stopped(`the run would remove ${share} from ${display}, and max_delete allows ${limit}`, removed);
    }
    const deleting = `${formatRows(removed)} would be deleted from ${display}`;
    if (mode === 'sync' && isSelectionChanged) {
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

  #maxDelete(owned: number): number {
    const { maxDelete } = this.job;
    return maxDelete ? maxDelete.rows + maxDelete.share * owned : Math.max(ALWAYS_ALLOWED_ROWS, owned / 2);
  }
}
