// A job's key and mode: those that it names, or else what its source, steps and target suggest.
import type { Schema } from '../core/arrow.js';
import { namesOf } from '../core/columnar/batch.js';
import type { Job } from '../core/contracts/job.js';
import type { Mode, Target } from '../core/contracts/target.js';
import { invalid } from '../core/errors.js';
import { didYouMean } from '../core/text/suggest.js';
import type { Steps } from './steps/steps.js';

export function chooseKey(job: Job, steps: Steps, target: Target): readonly string[] | undefined {
  const { wholeLineage: lineage, schema } = steps;
  if (job.key && !lineage.followKey(job.key)) {
    const columns = namesOf(schema);
    const absent = job.key.find((name) => !lineage.followKey([name])) ?? job.key[0];
    const giver = job.steps.length === 0 ? 'the source' : 'the last step';
    throw invalid(
      `the key "${absent}" is not a column of ${giver}${didYouMean(absent, columns)}`,
      `${giver} gives ${columns.join(', ')}`,
    );
  }
  const follow = (names: readonly string[] | undefined): typeof names => names && lineage.followKey(names);
  const key = follow(job.key) ?? lineage.ownKey ?? follow(target.key) ?? follow(['id']);
  return key?.length === 0 ? undefined : key;
}

/** The mode that the target is written in. */
export function chooseMode(job: Job, schema: Schema, { modes }: Target, hasKey: boolean): Mode {
  const preferred: Mode[] = [...(hasKey ? ['sync' as const] : []), 'replace', 'sync', ...modes];
  const forMirror = hasKey && modes.includes('sync') ? 'sync' : 'replace';
  const named = job.mode === 'mirror' ? forMirror : job.mode;
  const mode = named ?? preferred.find((name) => modes.includes(name)) ?? 'sync';
  if (!modes.includes(mode)) {
    throw invalid(
      `${job.target.display} cannot be written in mode ${job.mode ?? mode}`,
      `use ${modes.join(' or ')}, or a target that has that mode`,
    );
  }
  if (!hasKey && (mode === 'sync' || mode === 'upsert')) {
    const columns = namesOf(schema);
    throw invalid(
      `${job.source.display} has no primary key and no column named id`,
      `name the column that identifies a row with --key (there are ${columns.join(', ')}), or use --mode append`,
    );
  }
  return mode;
}
