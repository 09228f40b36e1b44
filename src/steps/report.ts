// Keeps the counts in a step's report, which the result of a run shows.
import type { Refuse } from '../core/contracts/bad-rows.js';
import type { StepContext, StepReport } from '../core/contracts/step.js';
import type { Effort } from '../core/contracts/transform.js';

const said = new WeakMap<StepReport, Set<string>>();

/** One command may open a step several times, and gives it the same report each time. */
export function sayOnce(context: StepContext, level: 'info' | 'warn', text: string): void {
  const texts = said.get(context.report) ?? new Set();
  if (!texts.has(text)) {
    said.set(context.report, texts.add(text));
    context[level](text);
  }
}

export function addTo(report: StepReport, name: string, count: number): void {
  report[name] = Number(report[name] ?? 0) + count;
}

/** What a step does with a value that it cannot make: it refuses the row, or gives a null and counts that. */
export function refuseOrDrop(
  choice: 'reject' | 'drop',
  refuse: Refuse,
  report: StepReport | undefined,
): Refuse {
  return (row, reason, remedy) => {
    if (choice === 'reject') {
      refuse(row, reason, remedy);
    } else if (report) {
      addTo(report, 'dropped', 1);
      report.first_dropped ??= reason;
    }
  };
}

/** The report to count this call in. Undefined for a sample or a plan, which see only some of the rows. */
export function countedIn({ report, readOnly }: StepContext, effort: Effort): StepReport | undefined {
  return effort === 'full' && !readOnly ? report : undefined;
}
