// A model on the Hugging Face Hub, and its copy on disk. All files come from one commit, and each is checked against
// the hub's checksum. The files that the model lacks are remembered too, so later runs need no network.
import { createHash, type Hash } from 'node:crypto';
import { createReadStream, existsSync } from 'node:fs';
import { readFile, rm } from 'node:fs/promises';
import { homedir } from 'node:os';
import { join } from 'node:path';
import type { ListFileEntry } from '@huggingface/hub';
import type { RunContext } from '../../../core/contracts/context.js';
import { failed, invalid } from '../../../core/errors.js';
import { formatCount } from '../../../core/text/units.js';
import { DiskStore } from '../../../storage/disk.js';
import { download, listSnapshot, type Snapshot } from './hub-requests.js';

const PROGRESS_MS = 2000;
/** Smaller files arrive without a message. */
const SHOWN_BYTES = 5e6;

const disk = new DiskStore();

export function isHubName(name: string): boolean {
  return /^(\w[\w.-]*\/)?\w[\w.-]*$/.test(name) && !name.includes('..');
}

/** The hub lists a large file's SHA-256, and a small one's object id in Git. */
function startChecksum({ lfs, size }: ListFileEntry): Hash {
  return lfs ? createHash('sha256') : createHash('sha1').update(`blob ${size}\0`);
}

function isListed(checksum: Hash, { lfs, oid }: ListFileEntry): boolean {
  return checksum.digest('hex') === (lfs?.oid ?? oid);
}

export class HubModel {
  readonly folder: string;
  readonly #commitFile: string;
  /** The records that this run has added to the folder. */
  readonly #records: string[] = [];
  #snapshot: Snapshot | undefined;

  constructor(
    readonly name: string,
    readonly revision: string,
    readonly context: RunContext,
  ) {
    const { VECFERRY_MODELS: models, XDG_CACHE_HOME: cache } = process.env;
    const root = models || join(cache || join(homedir(), '.cache'), 'vecferry', 'models');
    this.folder = join(root, `${name}@${encodeURIComponent(revision)}`);
    this.#commitFile = join(this.folder, '.commit');
  }

  async find(file: string): Promise<string | undefined> {
    const path = join(this.folder, file);
    const absence = join(this.folder, '.absent', encodeURIComponent(file));
    if (existsSync(path) || existsSync(absence)) {
      return existsSync(path) ? path : undefined;
    }
    const pinned = await readFile(this.#commitFile, 'utf8').catch(() => undefined);
    this.#snapshot ??= await listSnapshot(this, pinned ?? this.revision, file);
    const entry = this.#snapshot.files.get(file);
    if (!entry) {
      await this.#record(absence, '');
      return undefined;
    }
    if (pinned === undefined) {
      await this.#pin(this.#snapshot);
    }
    await download(this, this.#snapshot.commit, entry, (pieces, onPiece) =>
      this.#save(entry, pieces, onPiece),
    );
    return path;
  }

  async forget(): Promise<void> {
    await Promise.all(this.#records.map((path) => rm(path, { force: true })));
  }

  #record(path: string, text: string): Promise<void> {
    this.#records.push(path);
    return disk.put(path, Buffer.from(text));
  }

  /** Files that are there already are never replaced, since other weights would have every row embedded again. */
  async #pin({ commit, files }: Snapshot): Promise<void> {
    for (const [file, entry] of files) {
      // The model's card changes often, and no vector with it.
      if (file !== 'README.md' && existsSync(join(this.folder, file))) {
        const checksum = startChecksum(entry);
        await createReadStream(join(this.folder, file)).forEach(
          (piece: Buffer) => void checksum.update(piece),
        );
        if (!isListed(checksum, entry)) {
          throw invalid(
            `${file} of ${this.name} has changed on the hub since it was downloaded, and the step needs further files`,
            `set revision to the commit that you have, or remove ${this.folder} to take the new one`,
          );
        }
      }
    }
    await this.#record(this.#commitFile, commit);
  }

  async #save(entry: ListFileEntry, pieces: AsyncIterable<Uint8Array>, onPiece: () => void): Promise<void> {
    const what = `${entry.path} of ${this.name}`;
    const say = (text: string): void => (entry.size >= SHOWN_BYTES ? this.context.info(text) : undefined);
    const megabytes = (bytes: number): string => formatCount(bytes / 1e6);
    const checksum = startChecksum(entry);
    const file = await disk.stage(join(this.folder, entry.path));
    let done = 0;
    let shownAt = -Infinity;
    try {
      for await (const piece of pieces) {
        if (performance.now() - shownAt >= PROGRESS_MS) {
          shownAt = performance.now();
          say(`downloading ${what}: ${megabytes(done)} of ${megabytes(entry.size)} MB`);
        }
        await file.write(piece);
        checksum.update(piece);
        done += piece.length;
        onPiece();
      }
      if (!isListed(checksum, entry)) {
        throw failed(
          `the download of ${what} does not match its checksum`,
          'run again, or check HF_ENDPOINT',
        );
      }
      await file.seal();
      await file.publish();
    } finally {
      await file.discard();
    }
    say(`downloaded ${what}, ${megabytes(done)} MB, into ${this.folder}`);
  }
}
