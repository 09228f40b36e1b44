// Tells whether the files that steps have read by their paths have changed since. Each is noted in the ledger: with
// the entry of the source row that named it or, where that row cannot be told, in an entry of its own.
import { forEachLimited } from '../../core/async/concurrency.js';
import { getOrMake } from '../../core/collections/maps.js';
import { range } from '../../core/collections/range.js';
import type { RunContext } from '../../core/contracts/context.js';
import type { FileReader } from '../../core/contracts/step.js';
import { formatCount } from '../../core/text/units.js';
import { DONE, Entries, ORIGIN_BIT } from '../ledger/entries.js';
import { Ledger } from '../ledger/ledger.js';
import { setSoleEntry } from '../ledger/row-entries.js';
import { Spool } from '../ledger/spool.js';

/** `step` is a place in the job's steps. */
export type NotedFile = readonly [step: number, path: string, stamp: string];

/** So many answers are remembered, for files that several rows name. */
const REMEMBERED_FILES = 100_000;
const ROWS_A_REPORT = 64;

/** The payload of a source row's entry: the target rows that it gave and, in a job that reads files, those files. */
export function originPayload(rows: Entries, files: readonly NotedFile[] | undefined): Buffer {
  return files ? Buffer.concat([rows.encode(), Buffer.from(JSON.stringify(files))]) : rows.encode();
}

/** Undefined for an entry from a release that noted no files. */
export function filesIn(payload: Buffer): NotedFile[] | undefined {
  const start = Entries.decode(Buffer.from(payload)).encodedBytes;
  return start < payload.length ? (JSON.parse(payload.toString('utf8', start)) as NotedFile[]) : undefined;
}

export class FileWatch {
  /** The source rows that name a changed file. */
  readonly #stale = new Ledger();
  readonly #checks = new WeakMap<Ledger, Promise<boolean>>();
  readonly #answers = new Map<string, Promise<boolean>>();
  #untraced = new Spool();
  #unanswered = 0;

  /** `readers` gives the steps that read files, by their places in the job. */
  constructor(
    private readonly readers: () => ReadonlyMap<number, FileReader>,
    private readonly context: RunContext,
  ) {}

  /** Looks at each file that the ledger knows, once. Returns whether only a scan can bring the target up to date. */
  check(ledger: Ledger): Promise<boolean> {
    return getOrMake(this.#checks, ledger, () => this.#check(ledger));
  }

  /** Whether `check` has found a changed file of this source row. */
  isStale(origins: Entries, index: number): boolean {
    return this.#stale.find(origins, index).exists;
  }

  /** For files whose source row is unknown. Such rows go through the steps in every scan, so a change need only cause one. */
  addUntraced(files: readonly NotedFile[]): void {
    const id = new Entries();
    const entry = new Entries();
    for (const file of files) {
      const payload = originPayload(new Entries(), [file]);
      setSoleEntry(id, payload).words[0] |= ORIGIN_BIT;
      entry.length = 0;
      entry.add(id.words, 0, DONE, payload);
      this.#untraced.add(entry, 0);
    }
  }

  /** The entries that `addUntraced` has made since the last call, for the ledger. */
  *takeUntraced(): Generator<Entries> {
    using taken = this.#untraced;
    this.#untraced = new Spool();
    yield* taken.pieces();
  }

  close(): void {
    this.#stale.close();
    this.#untraced.close();
  }

  async #check(ledger: Ledger): Promise<boolean> {
    const { signal, progress, warn } = this.context;
    const concurrency = Math.min(...[...this.readers().values()].map((reader) => reader.concurrency));
    using origins = new Spool();
    let needsScan = ledger.counts.origins === 0;
    let done = 0;
    const checkOne = async (entries: Entries, index: number): Promise<void> => {
      signal.throwIfAborted();
      const files = filesIn(entries.payloadAt(index));
      needsScan ||= !files;
      for (const file of files ?? []) {
        if (await this.#hasChanged(file)) {
          needsScan = true;
          this.#stale.put(entries, index, DONE, false);
          break;
        }
      }
      if (++done % ROWS_A_REPORT === 0 || done === origins.length) {
        progress?.('checking files', done, origins.length);
      }
    };
    await ledger.walk((entries, index) => {
      if (entries.isOrigin(index) && entries.stateAt(index) === DONE) {
        origins.add(entries, index);
      }
    }, signal);
    for (const entries of origins.pieces()) {
      await forEachLimited(range(entries.length), (index) => checkOne(entries, index), concurrency);
      await this.#stale.flushIfFull();
    }
    if (this.#unanswered > 0) {
      warn(
        `could not check ${formatCount(this.#unanswered)} of the files that the steps have read; ` +
          'their rows stay as they are, and the next run asks again',
      );
    }
    return needsScan;
  }

  #hasChanged(file: NotedFile): Promise<boolean> {
    const [step, path, stamp] = file;
    if (this.#answers.size >= REMEMBERED_FILES) {
      this.#answers.clear();
    }
    return getOrMake(this.#answers, JSON.stringify(file), async () => {
      const reader = this.readers().get(step);
      const answer = reader ? await reader.hasChanged({ path, stamp }) : true;
      this.#unanswered += Number(answer === undefined);
      return answer === true;
    });
  }
}
