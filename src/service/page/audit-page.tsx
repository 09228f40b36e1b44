import type { VNode } from 'preact';
import type { AuditEntry } from '../api-schemas.js';
import { usePolled } from './api.js';
import { Badge, Panel, Table } from './components.js';
import { clock, jobLink } from './format.js';

export function AuditPage(): VNode {
  const { audit } = usePolled<{ audit: AuditEntry[] }>('audit').data ?? {};
  const rows = (audit ?? []).map(({ time, user, role, address, action, options = [], allowed, job, run }) => [
    clock(time),
    user ? `${user} (${role})` : role,
    address,
    <>
      {[action, ...options].join(', ')} {!allowed && <Badge status="refused" />}
    </>,
    job && <a href={jobLink(job, run)}>{job}</a>,
    <code>{run}</code>,
  ]);
  return (
    <Panel title="Audit log" note="who started, cancelled and paused what">
      {rows.length > 0 ? (
        <Table heads={['Time', 'Who', 'From', 'Action', 'Job', 'Run']} rows={rows} />
      ) : (
        <p class="none">{audit && 'Nobody has yet.'}</p>
      )}
    </Panel>
  );
}
