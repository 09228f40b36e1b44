import { formatCount, formatSeconds } from '../core/text/units.js';
import type { Progress } from '../engine/events.js';
import { printable } from './text.js';

const BAR_WIDTH = 24;
const REDRAW_MS = 100;
const PLAIN_LINE_MS = 5000;
const CLEAR_LINE = '\r\x1b[K';

/** `4,000/10,000 rows  2,000 rows/s  6.2 MB/s  3.0s left`. `before` are the rows that the phase began with. */
function describeProgress(progress: Progress, seconds: number, before: number): string {
  const { rows, total, bytes, unit, lagSeconds } = progress;
  if (lagSeconds !== undefined) {
    return `lag ${formatSeconds(lagSeconds)}  ${formatCount(rows)} rows written or deleted`;
  }
  if (unit) {
    const done = unit === 'percent' ? `${rows}%` : `${formatCount(rows)}/${formatCount(total)} ${unit}`;
    return `${done}  ${formatSeconds(seconds)}`;
  }
  const parts = [`${formatCount(rows)}${total === Infinity ? '' : `/${formatCount(total)}`} rows`];
  const gained = rows - before;
  if (gained > 0 && seconds > 0) {
    parts.push(`${formatCount(gained / seconds)} rows/s`);
    parts.push(...(bytes > 0 ? [`${(bytes / seconds / 1e6).toFixed(1)} MB/s`] : []));
  }
  if (gained > 0 && rows < total && total < Infinity) {
    parts.push(`${formatSeconds(((total - rows) * seconds) / gained)} left`);
  }
  return parts.join('  ');
}

/** On a terminal, a bar that stays put while messages scroll above it. Elsewhere, a line every few seconds. */
export class ProgressDisplay {
  readonly #isTerminal: boolean;
  #progress: Progress | undefined;
  #phaseStartedAt = 0;
  #rowsBefore = 0;
  #timer: NodeJS.Timeout | undefined;

  constructor(private readonly stream: NodeJS.WriteStream) {
    this.#isTerminal = stream.isTTY && process.env.TERM !== 'dumb';
  }

  update(progress: Progress): void {
    if (progress.phase !== this.#progress?.phase) {
      this.#phaseStartedAt = performance.now();
      this.#rowsBefore = progress.rows;
    }
    this.#progress = progress;
    if (progress.rows < progress.total) {
      this.#timer ??= setInterval(() => this.#draw(), this.#isTerminal ? REDRAW_MS : PLAIN_LINE_MS).unref();
    } else if (progress.rows > 0 && this.#timer) {
      this.close();
      this.say(`${progress.phase}  ${this.#describe(progress)}`);
    }
  }

  say(text: string): void {
    this.stream.write(`${this.#isTerminal ? CLEAR_LINE : ''}${printable(text)}\n`);
  }

  close(): void {
    if (this.#timer && this.#isTerminal) {
      this.stream.write(CLEAR_LINE);
    }
    clearInterval(this.#timer);
    this.#timer = undefined;
  }

  #describe(progress: Progress): string {
    return describeProgress(progress, (performance.now() - this.#phaseStartedAt) / 1000, this.#rowsBefore);
  }

  #draw(): void {
    const progress = this.#progress;
    if (!progress) {
      return;
    }
    const figures = this.#describe(progress);
    if (!this.#isTerminal) {
      this.say(`${progress.phase}  ${figures}`);
      return;
    }
    // The line must not wrap, or it could not be redrawn. The bar gives way first.
    const columns = (this.stream.columns || 80) - 1;
    const widest = progress.total === Infinity ? 0 : BAR_WIDTH;
    const width = Math.max(0, Math.min(widest, columns - progress.phase.length - figures.length - 3));
    const filled = Math.floor((width * progress.rows) / progress.total);
    const line = `${progress.phase} ${'█'.repeat(filled)}${'░'.repeat(width - filled)}  ${figures}`;
    this.stream.write(CLEAR_LINE + line.slice(0, columns));
  }
}
