// The buttons that run, cancel and pause a job.
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { formatRows } from '../../core/text/units.js';
import type { ErrorView, JobView, RunRequest, RunSummary } from '../api-schemas.js';
import { act, type ApiError } from './api.js';
import { jobLink } from './format.js';

/** The facts and the error handler that every view gets. */
export interface PageContext {
  readonly now: string;
  readonly folder: string;
  readonly mayOperate: boolean;
  readonly onFault: (error: ErrorView | undefined) => void;
}

export type JobProps = { job: JobView; context: PageContext };

/** With `isFull`, as on the job's own page, it shows every button, and opens a run that it starts. */
export function Actions({ job, context, isFull }: JobProps & { isFull?: boolean }): VNode | null {
  const [isBusy, setBusy] = useState(false);
  const { name, state, paused, last_run: last, error } = job;
  const path = `jobs/${encodeURIComponent(name)}`;
  const isUnderWay = last?.status === 'running' || last?.status === 'queued';
  const button = (text: string, work: () => Promise<unknown>, style = '', question?: string): VNode => {
    const press = (): void => {
      if (question === undefined || confirm(question)) {
        setBusy(true);
        context.onFault(undefined);
        void work()
          .catch(({ view }: ApiError) => context.onFault(view))
          .finally(() => setBusy(false));
      }
    };
    return (
      <button key={text} class={style} disabled={isBusy} aria-label={`${text} ${name}`} onClick={press}>
        {text}
      </button>
    );
  };
  const run = async (request: RunRequest = {}): Promise<void> => {
    const { id } = await act<RunSummary>(`${path}/runs`, request);
    location.hash = isFull ? jobLink(name, id) : location.hash;
  };
  const cancel = (): Promise<unknown> => act(`runs/${last?.id}/cancel`);
  const deletes = last?.error?.deletes;
  if (!context.mayOperate) {
    return null;
  }
  return (
    <div class="actions">
      {isFull &&
        deletes !== undefined &&
        !error &&
        button(
          'Allow deletes and run',
          () => run({ allow_deletes: deletes }),
          'danger',
          `${last?.error?.message}\n\nLet one run remove up to ${formatRows(deletes)}?`,
        )}
      {isFull && state === 'retrying' && button('Cancel retry', cancel)}
      {(isFull || paused) &&
        button(paused ? 'Resume' : 'Pause', () => act(`${path}/${paused ? 'resume' : 'pause'}`))}
      {isUnderWay &&
        !last.stopping &&
        button(
          'Cancel',
          cancel,
          'danger',
          `Cancel this run of ${name}? It stops now, and the next run may have to start from the beginning.`,
        )}
      {!isUnderWay && !error && (isFull || !paused) && button('Run', run, isFull ? 'primary' : '')}
    </div>
  );
}
