import type { Job } from '../../core/contracts/job.js';
import type { Prepared } from '../prepare.js';
import type { Run } from '../run.js';
import type { RunLease } from '../state/run-lease.js';
import type { NeedsRepair } from './change-detector.js';
import type { JobState } from './job-state.js';
import type { SyncOptions } from './options.js';
import type { Rejects } from './rejects.js';
import type { Shape } from './shape.js';

/** The parts of one attempt, once both ends are open. */
export interface Parts {
  readonly job: Job;
  readonly options: SyncOptions;
  readonly turn: RunLease;
  readonly run: Run;
  readonly prepared: Prepared;
  readonly shape: Shape;
  readonly memory: JobState;
  readonly rejects: Rejects;
  readonly mends: NeedsRepair | undefined;
  /** How many rows the user lets the run remove, whatever the guards say. */
  readonly permit: number;
}
