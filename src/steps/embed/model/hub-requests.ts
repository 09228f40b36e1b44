// The requests for a model on the Hugging Face Hub. The hub's library makes them, through a `fetch` that adds the token
// and a deadline, and that turns a refusal into an error with a remedy.
import type { ListFileEntry } from '@huggingface/hub';
import type { RunContext } from '../../../core/contracts/context.js';
import { failed, TransientError, VecferryError } from '../../../core/errors.js';
import { isUnreachable, networkReason, retryAfterMs, withDeadline } from '../../http.js';

export interface HubRepository {
  readonly name: string;
  readonly revision: string;
  /** Where its files are kept. */
  readonly folder: string;
  readonly context: RunContext;
}

export interface Snapshot {
  readonly commit: string;
  readonly files: ReadonlyMap<string, ListFileEntry>;
}

/** The hub does not say whether a model is private or absent. */
export class NoAccess extends VecferryError {
  constructor(message: string, hint: string) {
    super('invalid', message, { hint });
  }
}

function refusalOf({ status, headers }: Response, { name, revision }: HubRepository, what: string): Error {
  if (status === 408 || status === 429 || status >= 500) {
    const hint = status === 429 ? 'run again later; the hub allows more requests with HF_TOKEN' : undefined;
    const error = new TransientError(`the hub answers ${status} for ${what}`, false, hint);
    return Object.assign(error, { waitMs: retryAfterMs(headers) });
  }
  switch (headers.get('x-error-code')) {
    case 'RevisionNotFound':
      return new NoAccess(`the model ${name} has no revision "${revision}"`, "check the step's revision");
    case 'GatedRepo':
      return new NoAccess(
        `the model ${name} is gated`,
        "accept its terms on the hub, and set HF_TOKEN to that account's token",
      );
    default:
      return new NoAccess(
        `the hub has no model ${name} that is open to you (status ${status})`,
        'check its name, which starts with its owner as in Xenova/all-MiniLM-L6-v2, or for a folder its path; a private or gated model needs HF_TOKEN',
      );
  }
}

/** Runs `work` with retries. A model can take hours to arrive, so `work` calls `extend` to renew the deadline. */
function request<Result>(
  repository: HubRepository,
  file: string,
  work: (
    library: typeof import('@huggingface/hub'),
    settings: { repo: { type: 'model'; name: string }; hubUrl: string; fetch: typeof fetch },
    extend: () => void,
  ) => Promise<Result>,
): Promise<Result> {
  const { name, folder, context } = repository;
  const what = `${file} of ${name}`;
  const offlineHint = `set HF_ENDPOINT to a mirror, or copy ${folder} from a machine that has run the job`;
  if (/^(1|true|yes|on)$/i.test(process.env.HF_HUB_OFFLINE ?? '')) {
    throw failed(`${what} has not been downloaded, and HF_HUB_OFFLINE is set`, offlineHint);
  }
  const hub = new URL(process.env.HF_ENDPOINT || 'https://huggingface.co');
  const hubUrl = hub.origin + hub.pathname.replace(/\/$/, '');
  // The library takes only tokens that start with hf_, and a mirror's do not.
  const token = process.env.HF_TOKEN?.trim();
  const headers: Record<string, string> = token ? { authorization: `Bearer ${token}` } : {};
  const seconds = Number(process.env.HF_HUB_DOWNLOAD_TIMEOUT);
  return context.retry(async () => {
    const library = await import('@huggingface/hub');
    // A download passes on only the message of an error from `fetch`.
    let failure: unknown;
    try {
      return await withDeadline(1000 * (seconds > 0 ? seconds : 30), context.signal, (signal, extend) => {
        const send: typeof fetch = async (url) => {
          try {
            extend();
            const response = await fetch(url, { headers, signal });
            if (!response.ok) {
              await response.body?.cancel();
              throw refusalOf(response, repository, what);
            }
            return response;
          } catch (error) {
            throw (failure = error);
          }
        };
        return work(library, { repo: { type: 'model', name }, hubUrl, fetch: send }, extend);
      });
    } catch (thrown) {
      const error = failure ?? thrown;
      if (error instanceof VecferryError) {
        throw error;
      }
      const reason = networkReason(error).replaceAll(token || '\0', '***');
      const message = `cannot download ${what} from ${hub.host}: ${reason}`;
      throw isUnreachable(error) ? failed(message, offlineHint) : new TransientError(message, false);
    }
  });
}

/** Resolves `revision` to a commit, and lists its files. `wanted` is the file that an error names. */
export function listSnapshot(repository: HubRepository, revision: string, wanted: string): Promise<Snapshot> {
  return request(repository, wanted, async ({ modelInfo, listFiles }, settings) => {
    const { name } = repository;
    const { sha: commit } = await modelInfo({ ...settings, name, revision, additionalFields: ['sha'] });
    const files = new Map<string, ListFileEntry>();
    for await (const entry of listFiles({ ...settings, revision: commit, recursive: true })) {
      files.set(entry.path, entry);
    }
    return { commit, files };
  });
}

/** `save` is called for each try, and calls `onPiece` as the bytes arrive. */
export function download(
  repository: HubRepository,
  commit: string,
  { path, size }: ListFileEntry,
  save: (pieces: AsyncIterable<Uint8Array>, onPiece: () => void) => Promise<void>,
): Promise<void> {
  return request(repository, path, async ({ downloadFile }, settings, extend) => {
    // Without this, the library asks for the size again, and fails on mirrors that send no ETag with a range.
    const url = `${settings.hubUrl}/${repository.name}/resolve/${commit}/${encodeURI(path)}`;
    const blob = await downloadFile({ ...settings, path, downloadInfo: { url, size, etag: '' } });
    await save((blob as Blob).stream(), extend);
  });
}
