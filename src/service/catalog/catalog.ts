// The job files of a folder, as they are now. It polls, since file events are lost on shared disks and in containers.
import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { Checker } from './checker.js';
import { crossCheck } from './cross-checks.js';
import type { CatalogEntry, Checked } from './description.js';

const JOB_FILE = /^[^.#~].*\.ya?ml$/i;
const SHARED_FILE = 'vecferry.yaml';
/** A broken file is checked again this often, since the cause may lie outside it, as in a module. */
const RECHECK_MS = 60_000;

function stampOf(path: string): string | undefined {
  try {
    const found = statSync(path);
    return found.isFile() ? `${found.ino} ${found.size} ${found.mtimeMs} ${found.ctimeMs}` : undefined;
  } catch (error) {
    // A file that is there and cannot be reached is checked, and so shows as broken.
    const { code } = error as NodeJS.ErrnoException;
    return code === 'ENOENT' ? undefined : code;
  }
}

export class Catalog {
  /** By file. If two files give one job name, the one that has had it longer comes first. */
  readonly #entries = new Map<string, CatalogEntry & { readonly checkedAt: number }>();
  /** Each file's stamp at the last poll. Undefined before the first. */
  #seen: Map<string, string> | undefined;
  readonly #checker: Checker;

  /** `formerNames` has the job name that each file had before, for files that are now too broken to give one. */
  constructor(
    private readonly folder: string,
    private readonly formerNames: ReadonlyMap<string, string>,
  ) {
    this.#checker = new Checker(folder);
  }

  /** Whether the file is still the one that was checked. */
  isCurrent({ file, stamp }: CatalogEntry): boolean {
    return this.#stampOf(file, stampOf(join(this.folder, SHARED_FILE))) === stamp;
  }

  /**
   * Returns all entries if any has changed. A file is read only once two polls find it the same, and so not
   * half-written.
   */
  async poll(signal: AbortSignal): Promise<CatalogEntry[] | undefined> {
    const before = this.#seen;
    const now = this.#list();
    this.#seen = now;
    const isSettled = (file: string): boolean => !before || before.get(file) === now.get(file);
    const gone = [...this.#entries.keys()].filter((file) => !now.has(file) && isSettled(file));
    const due = [...now].filter(([file, stamp]) => {
      const entry = this.#entries.get(file);
      return (
        isSettled(file) &&
        (entry?.stamp !== stamp || (entry.error && Date.now() - entry.checkedAt > RECHECK_MS))
      );
    });
    gone.forEach((file) => this.#entries.delete(file));
    const stop = (): void => this.#checker.close();
    signal.addEventListener('abort', stop);
    for (const [file, stamp] of due) {
      if (!signal.aborted) {
        this.#put(file, stamp, await this.#checker.check(file));
      }
    }
    signal.removeEventListener('abort', stop);
    stop();
    return (!before || gone.length + due.length > 0) && !signal.aborted
      ? crossCheck([...this.#entries.values()])
      : undefined;
  }

  #put(file: string, stamp: string, checked: Checked): void {
    const former = this.#entries.get(file)?.name ?? this.formerNames.get(file);
    const name = checked.name ?? (checked.error && former) ?? file.replace(/\.\w+$/, '');
    if (name !== former) {
      this.#entries.delete(file);
    }
    this.#entries.set(file, { ...checked, file, name, stamp, checkedAt: Date.now() });
  }

  /** Includes the stamp of `vecferry.yaml`, since any job may use a dataset from there. */
  #stampOf(file: string, shared: string | undefined): string | undefined {
    const own = stampOf(join(this.folder, file));
    return own && `${own} ${shared}`;
  }

  #list(): Map<string, string> {
    const shared = stampOf(join(this.folder, SHARED_FILE));
    const isKnown = (file: string): number => Number(this.formerNames.has(file));
    const files = readdirSync(this.folder)
      .filter((file) => JOB_FILE.test(file) && file !== SHARED_FILE)
      .sort((one, other) => isKnown(other) - isKnown(one) || (one < other ? -1 : 1));
    const stamps = files.map((file) => [file, this.#stampOf(file, shared)] as const);
    return new Map(stamps.filter((pair): pair is [string, string] => pair[1] !== undefined));
  }
}
