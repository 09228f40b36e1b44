// All jobs, those that need a person first.
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { JobView } from '../api-schemas.js';
import { Actions, type JobProps, type PageContext } from './actions.js';
import { Badge, Route, RunProgress, statusOf, toneOf, triggerOf, When } from './components.js';
import { jobLink, workOf } from './format.js';

const EXAMPLE = `source: items.lance
target: milvus://localhost:19530/items
schedule: "*/15 * * * *"`;

export function needsAttention({ attention }: JobView): boolean {
  return attention !== undefined;
}

const FILTERS: Record<string, (job: JobView) => boolean> = {
  All: () => true,
  'Need attention': needsAttention,
  Running: ({ state }) => state === 'running' || state === 'queued',
  Paused: ({ paused }) => paused,
};

function LastRun({ job: { last_run: run }, now }: { job: JobView; now: string }): VNode {
  if (run?.status === 'running') {
    return <RunProgress run={run} />;
  }
  if (!run?.started) {
    return <span class="dim">{run ? '–' : 'never'}</span>;
  }
  return (
    <>
      <When time={run.started} now={now} />
      <div class="dim">{workOf(run)}</div>
    </>
  );
}

function JobRow({ job, context }: JobProps): VNode {
  return (
    <tr>
      <td class="state">
        <Badge status={statusOf(job)} />
      </td>
      <td class="job">
        <a href={jobLink(job.name)}>{job.name}</a>
        <Route job={job} folder={context.folder} />
        {job.attention && <div class="brief">{job.attention.message}</div>}
      </td>
      <td class="last">
        <LastRun job={job} now={context.now} />
      </td>
      <td class="next">
        {job.next_run && <When time={job.next_run} now={context.now} />}
        <div class="dim">{triggerOf(job)}</div>
      </td>
      <td class="history">
        {job.history.toReversed().map(({ id, status }) => (
          <a
            key={id}
            class={toneOf(status)}
            href={jobLink(job.name, id)}
            title={status}
            aria-label={`${status} run ${id}`}
          />
        ))}
      </td>
      <td>
        <Actions job={job} context={context} />
      </td>
    </tr>
  );
}

export function JobList({ jobs, context }: { jobs: readonly JobView[]; context: PageContext }): VNode {
  const [filter, setFilter] = useState('All');
  const [search, setSearch] = useState('');
  if (jobs.length === 0) {
    return (
      <div class="empty">
        <h2>No jobs yet</h2>
        <p>
          Put a file such as <code>items.yaml</code> into the folder, and it shows here in a moment.
        </p>
        <pre>{EXAMPLE}</pre>
        <p>
          <code>vecferry init SOURCE TARGET</code> writes one with comments.
        </p>
      </div>
    );
  }
  const matches = ({ name, source, target }: JobView): boolean =>
    [name, source, target].some((text) => text?.toLowerCase().includes(search.trim().toLowerCase()));
  const shown = jobs
    .filter((job) => FILTERS[filter](job) && matches(job))
    .sort((one, other) => Number(needsAttention(other)) - Number(needsAttention(one)));
  return (
    <>
      <div class="filters">
        {Object.entries(FILTERS).map(([name, takes]) => (
          <button aria-pressed={name === filter} onClick={() => setFilter(name)}>
            {name}{' '}
            <b class={takes === needsAttention && jobs.some(takes) ? 'bad' : ''}>
              {jobs.filter(takes).length}
            </b>
          </button>
        ))}
        <input
          type="search"
          aria-label="Search"
          placeholder="Name, source or target"
          value={search}
          onInput={(event) => setSearch(event.currentTarget.value)}
        />
      </div>
      <div class="panel flush">
        <table class="jobs">
          <thead>
            <tr>
              {['State', 'Job', 'Last run', 'Next run', 'History', ''].map((head) => (
                <th>{head}</th>
              ))}
            </tr>
          </thead>
          <tbody>
            {shown.map((job) => (
              <JobRow key={job.name} job={job} context={context} />
            ))}
          </tbody>
        </table>
        {shown.length === 0 && <p class="none">No job matches.</p>}
      </div>
    </>
  );
}
