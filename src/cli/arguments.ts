// Turns a command's positional words and flags into the library's arguments.
import { invalid } from '../core/errors.js';
import { refuseUnquotedArrow } from '../job/input.js';
import type { JobInput, JobOptions } from '../job/spec.js';
import type { Flags } from './command.js';

export function jobFrom(words: readonly string[]): JobInput {
  if (words.length === 1) {
    return words[0];
  }
  words.forEach(refuseUnquotedArrow);
  const pair = words.length === 3 && words[1] === '->' ? [words[0], words[2]] : words;
  if (words.length === 0) {
    throw invalid(
      'no job was given',
      "give a job file such as job.yaml, or SOURCE TARGET, or 'SOURCE->TARGET'",
    );
  }
  if (pair.length !== 2) {
    throw invalid(
      `expected one or two words for the job, and got ${words.length}`,
      "give a job file, SOURCE TARGET, or 'SOURCE->TARGET'; quote a path that has spaces",
    );
  }
  return { source: pair[0], target: pair[1] };
}

/**
 * Parses one `--set`. The value stays text unless it is a YAML list or mapping. `{text}` is a template, and stays
 * text.
 */
async function parseOverride(pair: string, index: number): Promise<[string, unknown]> {
  const match = /^([^=:\s]+)=(.*)$/s.exec(pair);
  if (!match) {
    throw invalid(`--set number ${index + 1} is not path=value`, 'as in --set target.metric=L2');
  }
  const [, path, text] = match;
  if (!/^[[{]/.test(text) || /^\{(\{|[^{}:]*[^{}:\s][^{}:]*\})/.test(text)) {
    return [path, text];
  }
  const { parseYaml } = await import('../job/yaml-layer.js');
  return [path, parseYaml(text, `--set ${path}`).value];
}

/** The bare flag arrives as `true`. */
export function allowedDeletes(words: readonly string[], { allowDeletes }: Flags): true | number | undefined {
  if (allowDeletes === undefined) {
    return undefined;
  }
  const hasLooseNumber = allowDeletes === 'true' && words.some((word) => /^\d+$/.test(word));
  if (hasLooseNumber || !/^(true|\d{1,15})$/.test(allowDeletes)) {
    throw invalid('--allow-deletes takes a whole number, after an =', 'as in --allow-deletes=600');
  }
  return allowDeletes === 'true' || Number(allowDeletes);
}

export async function optionsFrom(flags: Flags): Promise<JobOptions & { limit?: number }> {
  if (flags.limit !== undefined && !/^\d{1,15}$/.test(flags.limit)) {
    throw invalid('--limit takes a whole number');
  }
  const named = {
    key: flags.key,
    mode: flags.mode,
    max_rejects: flags.maxRejects,
    min_recall: flags.minRecall,
    state: flags.state,
  };
  const overrides = [...(await Promise.all((flags.set ?? []).map(parseOverride))), ...Object.entries(named)];
  return {
    set: Object.fromEntries(overrides.filter(([, value]) => value !== undefined)),
    plugins: flags.plugin,
    limit: flags.limit === undefined ? undefined : Number(flags.limit),
  };
}
