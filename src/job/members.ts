// A source with a `*` is a group of sources. Each member of the group gets a job of its own.
import type { Job } from '../core/contracts/job.js';

/** A `*` in the credentials is part of a password. */
const STAR = /\*(?=[^*@]*$)/;

export function hasStar(uri: string): boolean {
  return STAR.test(uri);
}

export function withMember(uri: string, name: string): string {
  return uri.replace(STAR, () => name);
}

/** Each member has a state and a rejects file of its own. */
export function memberJob<From>(
  job: Job<From>,
  name: string,
  ends: Pick<Job<From>, 'source' | 'target' | 'identity'>,
): Job<From> {
  const rejectsFile = job.rejectsFile?.replace(/(\.\w+)?$/, (extension) => `.${name}${extension}`);
  return { ...job, ...ends, members: undefined, rejectsFile };
}
