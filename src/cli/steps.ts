// Describes the reports of the built-in steps in sentences, for `plan` and `sync`.
import type { StepReport } from '../core/contracts/step.js';
import { formatCount, formatRows } from '../core/text/units.js';

function describeEmbedding(report: StepReport, isPlan: boolean): string[] {
  const { step, output, rows, embedded, tokens, cut, max_tokens: maxTokens } = report;
  const noun = `${step === 'embed_text' ? 'text' : 'image'}${embedded === 1 ? '' : 's'}`;
  const cost =
    tokens === undefined ? '' : ` (${isPlan ? 'about ' : ''}${formatCount(Number(tokens))} tokens)`;
  const work = `${formatCount(Number(embedded))} ${noun}${cost} for "${output}" in ${formatRows(Number(rows))}`;
  return [
    `${isPlan ? 'embed' : 'embedded'} ${work}`,
    ...(cut
      ? [`cut the text of ${formatRows(Number(cut))} at ${maxTokens} tokens; a chunk step would keep it all`]
      : []),
  ];
}

function describePca(report: StepReport, isPlan: boolean): string {
  const { output, input_dims: from, dims, variance_kept: variance, neighbours_kept: neighbours } = report;
  const kept = [
    variance !== undefined && `${(100 * Number(variance)).toFixed(1)}% of the variance`,
    neighbours !== undefined && `${Number(neighbours).toFixed(1)} of a row's 10 nearest neighbours`,
  ].filter(Boolean);
  const keeping = kept.length > 0 ? `, keeping ${kept.join(' and ')}` : '';
  const { source_metric: before, metric } = report;
  const metrics =
    neighbours === undefined
      ? `; its metric stays ${metric}`
      : ` (by ${before} before, and by ${metric} after)`;
  return `${isPlan ? 'project' : 'projected'} "${output}" from ${from} to ${dims} dimensions${keeping}${metric === undefined ? '' : metrics}`;
}

function describeJoin(report: StepReport, isPlan: boolean): string {
  const { how, match, matched, unmatched, without_key: keyless, first_unmatched: first } = report;
  const join = `${report.with} on ${match}${how === 'left' ? '' : ` (${how})`}`;
  const counts = [
    `${formatCount(Number(matched))} matched`,
    ...(keyless ? [`${formatCount(Number(keyless))} had no key`] : []),
    ...(unmatched ? [`${formatCount(Number(unmatched))} did not match, such as ${first}`] : []),
  ];
  return isPlan ? `join ${join}` : `joined ${join}${matched === undefined ? '' : `: ${counts.join(', ')}`}`;
}

export function describeStep(report: StepReport, isPlan: boolean): string[] {
  const { step, fetched, dropped, first_dropped: firstDropped } = report;
  if (step === 'join' && 'how' in report) {
    return [describeJoin(report, isPlan)];
  }
  if ((step === 'fetch' || step.startsWith('image_')) && !isPlan) {
    return [
      ...(fetched ? [`fetched ${formatCount(Number(fetched))} ${fetched === 1 ? 'file' : 'files'}`] : []),
      ...(dropped
        ? [`${step} gave a null in ${formatRows(Number(dropped))}; the first: ${firstDropped}`]
        : []),
    ];
  }
  if (step === 'pca' && 'input_dims' in report) {
    return [describePca(report, isPlan)];
  }
  return step.startsWith('embed_') && 'embedded' in report ? describeEmbedding(report, isPlan) : [];
}
