// A source with a `*` is a group of sources. Each member of the group gets a job of its own.
import type { Job } from '../core/contracts/job.js';

/** A `*` in the credentials is part of a password. */
const STAR = /\*(?=[^*@]*$)/;

export function hasStar(uri: string): boolean {
  return STAR.test(uri);
}

/** Any location with a host, which S3's is not. */
const SERVER = /^(?!s3a?:|file:)[a-z][\w+-]+:\/\//i;

function percentEncode(text: string): string {
  return Buffer.from(text).toString('hex').toUpperCase().replace(/../g, '%$&');
}

/** A store's names may hold anything, and must not lead out of a folder or be taken for a pattern. */
function asFileName(name: string): string {
  return name.replace(/^\.+$|[/\\*?[{\p{Cc}]/gu, percentEncode);
}

/** In a server's location, an `@` of the name would otherwise start another host. A source's files are named as they are. */
export function withMember(uri: string, name: string, isTarget: boolean): string {
  const inPath = isTarget ? asFileName(name) : name;
  return uri.replace(STAR, () => (SERVER.test(uri) ? name.replace(/[^\w-]+/g, percentEncode) : inPath));
}

/** Each member has a state and a rejects file of its own. */
export function memberJob<From>(
  job: Job<From>,
  name: string,
  ends: Pick<Job<From>, 'source' | 'target' | 'identity'>,
): Job<From> {
  const rejectsFile = job.rejectsFile?.replace(
    /(\.\w+)?$/,
    (extension) => `.${asFileName(name)}${extension}`,
  );
  return { ...job, ...ends, members: undefined, rejectsFile };
}
