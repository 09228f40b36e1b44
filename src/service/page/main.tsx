// The page's frame, and which view the address asks for.
import { render, type VNode } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import type { ErrorView, Overview } from '../api-schemas.js';
import type { PageContext } from './actions.js';
import { session, usePolled } from './api.js';
import { AuditPage } from './audit-page.js';
import { Fault } from './components.js';
import { clock } from './format.js';
import { JobList, needsAttention } from './job-list.js';
import { JobPage } from './job-page.js';
import { SignIn } from './sign-in.js';

function View({
  place,
  jobs,
  context,
}: {
  place: string;
  jobs: Overview['jobs'];
  context: PageContext;
}): VNode {
  const [, view, name, runId] = place.split('/');
  if (view === 'audit') {
    return <AuditPage />;
  }
  if (view !== 'jobs') {
    return <JobList jobs={jobs} context={context} />;
  }
  const job = jobs.find((one) => name === one.name || name === encodeURIComponent(one.name));
  return job ? (
    <JobPage key={name} job={job} runId={runId} context={context} />
  ) : (
    <p class="none">The folder has no such job.</p>
  );
}

function App(): VNode {
  const [place, setPlace] = useState(location.hash);
  const [fault, setFault] = useState<ErrorView | undefined>(undefined);
  const { data, error } = usePolled<Overview>('jobs');
  const troubled = data?.jobs.filter(needsAttention).length;
  const isLocked = error?.status === 401;
  useEffect(() => addEventListener('hashchange', () => (setPlace(location.hash), setFault(undefined))), []);
  useEffect(() => void (document.title = `${troubled ? `(${troubled}) ` : ''}vecferry`), [troubled]);
  const context = data && {
    now: data.now,
    folder: data.folder,
    mayOperate: data.role === 'operator',
    onFault: setFault,
  };
  const isAudit = place.startsWith('#/audit');
  return (
    <>
      <header>
        <a class="brand" href="#/">
          vecferry
        </a>
        {data && !isLocked && (
          <>
            <a href="#/" aria-current={!isAudit}>
              Jobs
            </a>
            <a href="#/audit" aria-current={isAudit}>
              Audit log
            </a>
            <span class="dim">{data.role === 'viewer' && 'view only'}</span>
            {session.token !== null && <button onClick={() => session.end()}>Sign out</button>}
          </>
        )}
      </header>
      <main class={error && !isLocked ? 'stale' : ''}>
        {error && !isLocked && (
          <Fault error={{ ...error.view, hint: data && `What you see is from ${clock(data.now)}.` }} />
        )}
        {data?.fault !== undefined && <Fault error={{ message: data.fault }} />}
        {fault && <Fault error={fault} />}
        {isLocked ? (
          <SignIn />
        ) : (
          context && (
            <div class="view">
              <View place={place} jobs={data.jobs} context={context} />
            </div>
          )
        )}
      </main>
    </>
  );
}

render(<App />, document.body.appendChild(document.createElement('div')));
