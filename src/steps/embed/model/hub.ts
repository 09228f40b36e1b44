// Downloads from the Hugging Face Hub. What is there, and what is not, is remembered, so later runs need no network.
import { existsSync } from 'node:fs';
import { rm, writeFile } from 'node:fs/promises';
import { homedir } from 'node:os';
import { dirname, join } from 'node:path';
import type { RunContext } from '../../../core/contracts/context.js';
import { failed, TransientError, VecferryError } from '../../../core/errors.js';
import { makeFolders } from '../../../core/system/folders.js';
import { formatCount } from '../../../core/text/units.js';
import { DiskStore } from '../../../storage/disk.js';
import { isUnreachable, networkReason, retryAfterMs, withDeadline } from '../../http.js';
import type { ModelFiles } from './files.js';

const ABSENT_FOLDER = '.absent';
const [PROGRESS_MS, SHOWN_BYTES] = [2000, 5e6];

/** A model can take hours to arrive, so the deadline is for each piece of it. */
function silenceMs(): number {
  const seconds = Number(process.env.HF_HUB_DOWNLOAD_TIMEOUT);
  return 1000 * (seconds > 0 ? seconds : 30);
}

export function isHubName(name: string): boolean {
  return /^(\w[\w.-]*\/)?\w[\w.-]*$/.test(name) && !name.includes('..');
}

/** The hub does not say whether a model is private or absent. */
export class NoAccess extends VecferryError {
  constructor(message: string, hint: string) {
    super('invalid', message, { hint });
  }
}

export class HubModel implements ModelFiles {
  readonly folder: string;

  constructor(
    readonly name: string,
    private readonly revision: string,
    private readonly context: RunContext,
  ) {
    const { VECFERRY_MODELS: models, XDG_CACHE_HOME: cache } = process.env;
    const root = models || join(cache || join(homedir(), '.cache'), 'vecferry', 'models');
    this.folder = join(root, `${name}@${encodeURIComponent(revision)}`);
  }

  async find(file: string): Promise<string | undefined> {
    const [path, mark] = [
      join(this.folder, file),
      join(this.folder, ABSENT_FOLDER, encodeURIComponent(file)),
    ];
    if (existsSync(path) || existsSync(mark)) {
      return existsSync(path) ? path : undefined;
    }
    if (await this.context.retry(() => this.#download(file, path))) {
      return path;
    }
    await makeFolders(dirname(mark));
    await writeFile(mark, '');
    return undefined;
  }

  forget(): Promise<void> {
    return rm(join(this.folder, ABSENT_FOLDER), { recursive: true, force: true });
  }

  /** False when the hub has no such file. */
  async #download(file: string, path: string): Promise<boolean> {
    const { HF_ENDPOINT: endpoint, HF_TOKEN: token, HF_HUB_OFFLINE: offline = '' } = process.env;
    const [hub, what] = [new URL(endpoint || 'https://huggingface.co'), `${file} of ${this.name}`];
    const offlineHint = `set HF_ENDPOINT to a mirror, or copy ${this.folder} from a machine that has run the job`;
    if (/^(1|true|yes|on)$/i.test(offline)) {
      throw failed(`${what} has not been downloaded, and HF_HUB_OFFLINE is set`, offlineHint);
    }
    const place = `${this.name}/resolve/${encodeURIComponent(this.revision)}/${encodeURI(file)}`;
    const url = `${hub.origin}${hub.pathname.replace(/\/$/, '')}/${place}`;
    const headers: Record<string, string> = token?.trim() ? { authorization: `Bearer ${token.trim()}` } : {};
    try {
      return await withDeadline(silenceMs(), this.context.signal, async (signal, extend) => {
        const response = await fetch(url, { headers, signal });
        await (response.ok ? this.#save(response, path, what, extend) : response.body?.cancel());
        return this.#judge(response, what);
      });
    } catch (error) {
      if (error instanceof VecferryError) {
        throw error;
      }
      const reason = networkReason(error).replaceAll(token?.trim() || '\0', '***');
      const message = `cannot download ${what} from ${hub.host}: ${reason}`;
      throw isUnreachable(error) ? failed(message, offlineHint) : new TransientError(message, false);
    }
  }

  #judge({ ok, status, headers }: Response, what: string): boolean {
    // The hub answers 404 for an absent model or revision too, and those must not be remembered as absent files.
    const code = headers.get('x-error-code') ?? 'EntryNotFound';
    if (ok || (status === 404 && code === 'EntryNotFound')) {
      return ok;
    }
    if (status === 408 || status === 429 || status >= 500) {
      const hint = status === 429 ? 'run again later; the hub allows more requests with HF_TOKEN' : undefined;
      const error = new TransientError(`the hub answers ${status} for ${what}`, false, hint);
      throw Object.assign(error, { waitMs: retryAfterMs(headers) });
    }
    if (code === 'RevisionNotFound') {
      throw new NoAccess(
        `the model ${this.name} has no revision "${this.revision}"`,
        "check the step's revision",
      );
    }
    if (code === 'GatedRepo') {
      throw new NoAccess(
        `the model ${this.name} is gated`,
        "accept its terms on the hub, and set HF_TOKEN to that account's token",
      );
    }
    throw new NoAccess(
      `the hub has no model ${this.name} that is open to you (status ${status})`,
      'check its name, which starts with its owner as in Xenova/all-MiniLM-L6-v2, or for a folder its path; a private or gated model needs HF_TOKEN',
    );
  }

  async #save({ body, headers }: Response, path: string, what: string, onPiece: () => void): Promise<void> {
    const total = headers.has('content-encoding') ? 0 : Number(headers.get('content-length'));
    const megabytes = (bytes: number): string => formatCount(bytes / 1e6);
    let [done, shownAt] = [0, -Infinity];
    const file = await new DiskStore().stage(path);
    try {
      for await (const piece of (body ?? []) as AsyncIterable<Uint8Array>) {
        if (Math.max(total, done) >= SHOWN_BYTES && performance.now() - shownAt >= PROGRESS_MS) {
          shownAt = performance.now();
          this.context.info(
            `downloading ${what}: ${megabytes(done)}${total ? ` of ${megabytes(total)}` : ''} MB`,
          );
        }
        await file.write(piece);
        done += piece.length;
        onPiece();
      }
      await file.seal();
      await file.publish();
    } finally {
      await file.discard();
    }
    if (done >= SHOWN_BYTES) {
      this.context.info(`downloaded ${what}, ${megabytes(done)} MB, into ${this.folder}`);
    }
  }
}
