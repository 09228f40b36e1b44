// One run: its figures, its throughput and its log, and between them what it has found.
import type { VNode } from 'preact';
import { useLayoutEffect, useRef } from 'preact/hooks';
import { formatCount, formatSeconds } from '../../core/text/units.js';
import type { ImportTaskView, LogEntry, RejectedRowView, RunSummary, RunView } from '../api-schemas.js';
import { usePolled } from './api.js';
import { Chart } from './chart.js';
import { Badge, Fault, Figures, Panel, RunProgress, runStatusOf } from './components.js';
import { axisSeconds, clock, compact, formatBytes } from './format.js';
import { Imports, Rejects, Variance, Verified } from './result-panels.js';

/** Rows arrive in batches, so a rate is taken over a few samples. */
const SMOOTHED_SAMPLES = 4;

const CAUSES: Record<RunSummary['trigger'], string> = {
  schedule: 'on schedule',
  missed: 'for a missed schedule',
  after: 'after the jobs before it',
  follow: 'to follow its source',
  request: 'on request',
  retry: 'as a retry',
  resume: 'to resume an interrupted run',
};

function Throughput({ samples }: Pick<RunView, 'samples'>): VNode | null {
  const rates = (kind: 'read' | 'written'): number[] =>
    samples.map((sample, place) => {
      const before = samples[Math.max(0, place - SMOOTHED_SAMPLES)];
      return place === 0
        ? 0
        : Math.max(0, sample[kind] - before[kind]) / Math.max(0.1, sample.seconds - before.seconds);
    });
  if (samples.length < 3 || samples.every(({ read, written }) => read + written === 0)) {
    return null;
  }
  const series = (['written', 'read'] as const).map((name) => ({ name, ys: rates(name) }));
  return (
    <Panel title="Throughput" note="rows a second">
      <Chart
        label="Rows a second over the run"
        xs={samples.map(({ seconds }) => seconds)}
        series={series}
        isTime
        xText={axisSeconds}
        yText={compact}
      />
    </Panel>
  );
}

function Log({ logs }: { logs: readonly LogEntry[] }): VNode {
  const box = useRef<HTMLDivElement>(null);
  const isAtEnd = useRef(true);
  useLayoutEffect(() => void (isAtEnd.current && box.current?.scrollTo(0, box.current.scrollHeight)), [logs]);
  const noteScroll = (): void => {
    const { scrollTop = 0, clientHeight = 0, scrollHeight = 0 } = box.current ?? {};
    isAtEnd.current = scrollTop + clientHeight >= scrollHeight - 8;
  };
  return (
    <Panel title="Log">
      <div class="log" ref={box} onScroll={noteScroll} tabIndex={0}>
        {logs.map(({ time, level, message }) => (
          <div class={level}>
            <time title={clock(time)}>{clock(time).slice(11)}</time>
            <span>{message}</span>
          </div>
        ))}
      </div>
    </Panel>
  );
}

export function RunPanels({ summary }: { summary: RunSummary }): VNode {
  const { id, status, trigger, by, attempt, rows, error } = summary;
  const path = `runs/${id}`;
  const isLive = status === 'running' || status === 'queued';
  const run = usePolled<RunView>(path, isLive).data;
  const { logs = [] } = usePolled<{ logs: LogEntry[] }>(`${path}/logs`, isLive).data ?? {};
  const { rejects = [] } = usePolled<{ rejects: RejectedRowView[] }>(`${path}/rejects`, isLive).data ?? {};
  const { imports = [] } = usePolled<{ imports: ImportTaskView[] }>(`${path}/imports`, isLive).data ?? {};
  const cause = [CAUSES[trigger], by && `by ${by}`, attempt > 1 && `attempt ${attempt}`]
    .filter(Boolean)
    .join(', ');
  return (
    <div class="stack">
      <Panel
        title="Run"
        note={
          <>
            <code>{id}</code> <Badge status={runStatusOf(summary)} /> {cause}
          </>
        }
      >
        {error && <Fault error={error} />}
        {status === 'running' && <RunProgress run={summary} />}
        <Figures
          figures={[
            ['read', formatCount(rows.read)],
            ['written', formatCount(rows.written)],
            ['unchanged', formatCount(rows.unchanged)],
            ['deleted', formatCount(rows.deleted)],
            ['rejected', formatCount(rows.rejected), rows.rejected > 0 && 'warn'],
            ['data', formatBytes(summary.bytes)],
            ['retries', formatCount(summary.retries), summary.retries > 0 && 'warn'],
            ['time', formatSeconds(summary.seconds)],
          ]}
        />
      </Panel>
      {run?.verify && <Verified verify={run.verify} />}
      {rejects.length > 0 && <Rejects rejects={rejects} count={rows.rejected} file={run?.result?.rejects} />}
      {run && <Throughput samples={run.samples} />}
      {imports.length > 0 && <Imports imports={imports} isLive={isLive} />}
      {run?.variance.map((curve) => (
        <Variance curve={curve} />
      ))}
      {logs.length > 0 && <Log logs={logs} />}
    </div>
  );
}
