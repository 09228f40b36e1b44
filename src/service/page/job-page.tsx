// One job: its history beside one of its runs.
import type { VNode } from 'preact';
import type { RunSummary } from '../api-schemas.js';
import { Actions, type JobProps } from './actions.js';
import { usePolled } from './api.js';
import { Badge, Fault, Route, runStatusOf, statusOf, triggerOf, When } from './components.js';
import { clock, jobLink, workOf } from './format.js';
import { RunPanels } from './run-panels.js';

/** Without a `runId`, it shows whichever run is the latest. */
export function JobPage({ job, runId, context }: JobProps & { runId: string | undefined }): VNode {
  const { runs = [] } =
    usePolled<{ runs: RunSummary[] }>(`jobs/${encodeURIComponent(job.name)}/runs`).data ?? {};
  const shownId = runId ?? job.last_run?.id;
  const shown = [...runs, job.last_run].find((run) => run?.id === shownId);
  return (
    <>
      <div class="title">
        <h2>{job.name}</h2>
        <Badge status={statusOf(job)} />
        {job.paused && job.state !== 'paused' && <Badge status="paused" />}
        <Actions job={job} context={context} isFull />
      </div>
      {job.source && <Route job={job} folder={context.folder} />}
      <p class="facts">
        <span>{job.file}</span>
        {!job.error && <span>{triggerOf(job)}</span>}
        {job.next_run && (
          <span>
            {job.state === 'retrying' ? 'retry' : 'next run'} <When time={job.next_run} now={context.now} />
          </span>
        )}
        <span>
          {job.last_success ? (
            <>
              last success <When time={job.last_success} now={context.now} />
            </>
          ) : (
            'no success yet'
          )}
        </span>
      </p>
      {job.attention && job.attention.message !== shown?.error?.message && <Fault error={job.attention} />}
      {job.last_run ? (
        <div class="columns">
          <nav class="panel flush runs" aria-label="Runs">
            {runs.map((run) => (
              <a key={run.id} href={jobLink(job.name, run.id)} aria-current={run.id === shownId}>
                <span>{clock(run.started ?? run.queued)}</span>
                <Badge status={runStatusOf(run)} />
                <span class="dim">{workOf(run)}</span>
              </a>
            ))}
          </nav>
          {shown ? (
            <RunPanels key={shown.id} summary={shown} />
          ) : (
            <p class="none">{runs.length > 0 && 'That run is no longer kept.'}</p>
          )}
        </div>
      ) : (
        <p class="none">It has not run yet.</p>
      )}
    </>
  );
}
