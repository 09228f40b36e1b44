import type { Job } from '../../core/contracts/job.js';
import type { Step, StepReport } from '../../core/contracts/step.js';
import type { JobFolder } from '../state/folder.js';

/** What a command gives its steps. */
export interface StepEnvironment {
  readonly command: 'sync' | 'plan' | 'verify';
  /** Absent only for a job with no steps. */
  readonly folder?: JobFolder | undefined;
  readonly limit?: number | undefined;
  /** The command has `--full`, so cached results are computed again. */
  readonly full?: boolean | undefined;
  /** One for each step. */
  readonly reports?: readonly StepReport[];
  /** For a source that is read by its listing: the step that loads the rows, ahead of the job's own steps. */
  readonly load?: Step | undefined;
}

export function blankReports({ steps }: Job): StepReport[] {
  return steps.map(({ name }) => ({ step: name }));
}
