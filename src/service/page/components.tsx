// The components that all views share. Preact escapes all text, so none of it is read as HTML.
import type { ComponentChildren, VNode } from 'preact';
import { useState } from 'preact/hooks';
import { formatCount, formatSeconds } from '../../core/text/units.js';
import type { ErrorView, JobView, RunSummary } from '../api-schemas.js';
import { clock, relative } from './format.js';

type Tone = 'good' | 'busy' | 'warn' | 'bad' | 'calm';

const TONES: Record<Exclude<Tone, 'calm'>, readonly string[]> = {
  good: ['ok', 'done', 'equal'],
  busy: ['running', 'following', 'queued', 'waiting'],
  warn: ['rejected', 'retrying', 'refused', 'stopping', 'blocked'],
  bad: ['broken', 'failing', 'failed', 'invalid', 'stopped', 'different', 'missing', 'extra', 'duplicate'],
};
const FIRST_ROWS = 20;

export function toneOf(status: string): Tone {
  return (
    (Object.entries(TONES).find(([, words]) => words.includes(status))?.[0] as Tone | undefined) ?? 'calm'
  );
}

export function Badge({ status }: { status: string }): VNode {
  return <span class={`badge ${toneOf(status)}`}>{status}</span>;
}

export function runStatusOf({ status, stopping }: RunSummary): string {
  return stopping ? 'stopping' : status;
}

/** An idle job is known by how its last run ended. */
export function statusOf({ state, last_run: run }: JobView): string {
  if (run?.stopping) {
    return 'stopping';
  }
  if (state === 'running' && run?.lag_seconds !== undefined) {
    return 'following';
  }
  return state === 'idle' || (state === 'failing' && run?.error) ? (run?.status ?? 'new') : state;
}

export function When({ time, now }: { time: string | undefined; now: string }): VNode {
  return time === undefined ? (
    <span class="dim">–</span>
  ) : (
    <time dateTime={time} title={clock(time)}>
      {relative(time, now)}
    </time>
  );
}

export function Fault({ error }: { error: ErrorView }): VNode {
  return (
    <div class="fault" role="alert">
      <pre>{error.message}</pre>
      {error.hint && <p>{error.hint}</p>}
    </div>
  );
}

type PanelProps = { title: string; note?: ComponentChildren; children: ComponentChildren };

export function Panel({ title, note, children }: PanelProps): VNode {
  return (
    <section class="panel" aria-label={title}>
      <h3>
        {title} {note && <span class="note">{note}</span>}
      </h3>
      {children}
    </section>
  );
}

type Figure = readonly [name: string, value: string, tone?: Tone | false];

export function Figures({ figures }: { figures: readonly Figure[] }): VNode {
  return (
    <dl class="figures">
      {figures.map(([name, value, tone]) => (
        <div class={tone || ''}>
          <dt>{name}</dt>
          <dd>{value}</dd>
        </div>
      ))}
    </dl>
  );
}

type TableProps = { heads: readonly string[]; rows: readonly (readonly ComponentChildren[])[] };

/** A heading that starts with `#` marks a column of numbers. Only the first rows show until the user asks for all. */
export function Table({ heads, rows }: TableProps): VNode {
  const [showsAll, setShowsAll] = useState(false);
  const classes = heads.map((head) => (head.startsWith('#') ? 'number' : ''));
  return (
    <div class="scroll">
      <table>
        <thead>
          <tr>
            {heads.map((head, place) => (
              <th class={classes[place]}>{head.replace('#', '')}</th>
            ))}
          </tr>
        </thead>
        <tbody>
          {(showsAll ? rows : rows.slice(0, FIRST_ROWS)).map((row) => (
            <tr>
              {row.map((cell, place) => (
                <td class={classes[place]}>{cell}</td>
              ))}
            </tr>
          ))}
        </tbody>
      </table>
      {!showsAll && rows.length > FIRST_ROWS && (
        <button class="more" onClick={() => setShowsAll(true)}>
          Show all {formatCount(rows.length)}
        </button>
      )}
    </div>
  );
}

export function RunProgress({ run: { progress, lag_seconds: lag } }: { run: RunSummary }): VNode {
  if (lag !== undefined) {
    return <div class="progress">lag {formatSeconds(lag)}</div>;
  }
  const { phase = 'starting', rows = 0, total = null, unit = 'rows' } = progress ?? {};
  const amount = `${formatCount(rows)}${total === null ? '' : ` of ${formatCount(total)}`} ${unit}`;
  return (
    <div class="progress">
      {total ? (
        <progress aria-label={phase} max={total} value={rows} />
      ) : (
        <progress key="unknown" aria-label={phase} />
      )}
      <span>{progress ? `${phase} ${amount}` : phase}</span>
    </div>
  );
}

/** Paths in the jobs' folder are shown as a job file has them. */
export function Route({ job, folder }: { job: JobView; folder: string }): VNode {
  const { source, target = '', steps, file } = job;
  if (source === undefined) {
    return <div class="route dim">{file}</div>;
  }
  return (
    <div class="route">
      <span class="end" title={source}>
        {source.replace(`${folder}/`, '')}
      </span>
      {steps.map((step) => (
        <span class="step">{step}</span>
      ))}
      <span class="end to" title={target}>
        {target.replace(`${folder}/`, '')}
      </span>
    </div>
  );
}

/** What starts the job, in words. */
export function triggerOf({ schedule, follow, after, command, error }: JobView): string {
  const following = command === 'import' ? 'watches for files' : 'follows its source';
  const triggers = [schedule, follow && following, after.length > 0 && `after ${after.join(', ')}`];
  return triggers.filter(Boolean).join('; ') || (error ? '' : 'on request');
}
