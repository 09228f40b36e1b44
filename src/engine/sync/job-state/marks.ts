// Each job keeps a few bytes in its target, its mark. By the marks a run tells whether its state still describes the target, which
// rows another job holds too, and what made the vectors there. docs/state.md has the format.
import { randomBytes } from 'node:crypto';
import type { RunContext } from '../../../core/contracts/context.js';
import type { MarkStore } from '../../../core/contracts/target.js';
import type { SeenMarks, Spaces } from '../../state/record.js';
import { SharedRows } from './shared-rows.js';

/** A run that is writing renews its mark this often. */
const RENEW_MS = 10_000;
/** An open mark this old belongs to a dead or idle run, none of whose writes can still be on its way. */
const SETTLED_MS = 600_000;
/** The oldest marks beyond these are removed. Their jobs then read the target back once. */
const MAX_MARKS = 64;

interface Mark {
  readonly format: 1;
  /** The last run that wrote or deleted rows. */
  readonly run: string;
  /** Counts up while that run writes. */
  readonly beat: number;
  readonly at: number;
  /** The run has not ended. */
  readonly isOpen?: boolean | undefined;
  readonly spaces?: Spaces | undefined;
  /** A digest of the columns that the job writes. */
  readonly columns?: string | undefined;
  /** A digest of the job's identity with relative paths, which stays the same when the job moves. */
  readonly likeness?: string | undefined;
  /** See `SharedRows`. */
  readonly shared?: string | undefined;
  /** The last run that found more shared rows than a mark can list. */
  readonly overflow?: string | undefined;
}

interface MarkingJob {
  readonly id: string;
  readonly columns: string;
  readonly likeness: string;
}

/** Without `hasWritten`, the mark keeps its run and beat, so that other jobs see no reason to read the target back. */
type MarkUpdate = { readonly isOpen: boolean; readonly hasWritten: boolean };

function parseMark(text: string): Mark {
  try {
    return { format: 1, run: '', beat: 0, at: 0, ...(JSON.parse(text) as Partial<Mark>) };
  } catch {
    return { format: 1, run: text, beat: 0, at: 0 };
  }
}

function tokenOf(mark: Mark | undefined): string | undefined {
  return mark && `${mark.run}.${mark.beat}`;
}

function isSettled({ isOpen, at }: Mark): boolean {
  return !isOpen || Date.now() - at > SETTLED_MS;
}

export class Marks {
  readonly shared: SharedRows;
  /** Set if another job wrote while this job's ledger was out of date. It may have written again a row that this job deleted. */
  readonly behind: SeenMarks['behind'];
  /** Another run has written to the target while this one did. */
  isContested = false;
  /** The user has allowed deletes although another job may hold the rows, or the job has no rows yet. */
  isSharingAccepted = false;
  /** What this job's mark is to say of its vectors. */
  spaces: Spaces;
  /** Other jobs' marks to remove with the next write of this one, because none of their rows will be left. */
  superseded: readonly string[] = [];
  readonly #run = randomBytes(6).toString('hex');
  /** The other jobs' marks, as they were when this run began. */
  readonly #others: Map<string, Mark>;
  readonly #overflowBefore: string | undefined;
  #own: Mark | undefined;
  /** Another run of this job, from a copy of its state, has replaced the job's mark. */
  #isOverwritten = false;
  /** The store refused the job's mark at the last try, in whichever run. */
  #isRefused: boolean;
  #wasRefusedInThisRun = false;

  private constructor(
    private readonly store: MarkStore | undefined,
    private readonly job: MarkingJob,
    found: ReadonlyMap<string, Mark>,
    private readonly before: SeenMarks | undefined,
    private readonly context: RunContext,
  ) {
    this.#own = found.get(job.id);
    this.#others = new Map([...found].filter(([id]) => id !== job.id));
    this.#overflowBefore = this.#own?.overflow;
    this.#isRefused = before?.isRefused === true;
    this.spaces = this.#own?.spaces ?? {};
    const theirs = [...this.#others.values()].map(({ shared }) => shared);
    this.shared = new SharedRows(this.#own?.shared, theirs);
    if (before && this.#others.size > 0 && !this.#areOthersAsRecorded) {
      this.behind = this.#isOwnAsRecorded ? (before.pending === undefined ? undefined : 'stopped') : 'stale';
    }
    this.behind = before?.behind === 'stale' ? 'stale' : (this.behind ?? before?.behind);
  }

  /** `before` is the marks as the job's record last saw them. */
  static async read(
    store: MarkStore | undefined,
    job: MarkingJob,
    before: SeenMarks | undefined,
    context: RunContext,
  ): Promise<Marks> {
    return new Marks(store, job, await readMarks(store, context), before, context);
  }

  /** Without a mark of its own, a job cannot tell that a copy of its state has run since. */
  get canMark(): boolean {
    return this.store !== undefined && !this.#isRefused;
  }

  get hasOwn(): boolean {
    return this.#own !== undefined;
  }

  get otherJobs(): string[] {
    return [...this.#others.keys()];
  }

  get hasOtherColumns(): boolean {
    return [...this.#others.values()].some(({ columns }) => columns !== this.job.columns);
  }

  /** Whether no run has written to the target but those that the job's record knows of. */
  get areAsRecorded(): boolean {
    return this.#isOwnAsRecorded && this.#areOthersAsRecorded;
  }

  /** Another job shares more rows than its mark can list, and nobody has allowed a delete since. */
  get hasUnlistedSharing(): boolean {
    return this.#overflows.some((run) => !this.before?.overflows?.includes(run));
  }

  spacesOf(jobId: string): Spaces {
    return this.#others.get(jobId)?.spaces ?? {};
  }

  /** For the record of a run that is under way. */
  get atStart(): SeenMarks {
    return { ...this.atEnd, pending: this.#run, behind: this.behind };
  }

  /** For the record of a complete run. A mark whose run may still be writing is left out, so it counts as changed. */
  get atEnd(): SeenMarks {
    const own = this.#own;
    const isKnown = own && (own.run === this.#run || this.#isLeftOpen || isSettled(own));
    const settled = [...this.#others].filter(([, mark]) => isSettled(mark));
    return {
      own: this.#isOverwritten ? 'overwritten' : isKnown ? tokenOf(own) : undefined,
      others: Object.fromEntries(settled.map(([id, mark]) => [id, tokenOf(mark) as string])),
      overflows: this.isSharingAccepted ? this.#overflows : this.before?.overflows,
      isRefused: this.#isRefused || undefined,
    };
  }

  /**
   * Call when most of the job's rows were in the target already. A job that has both moved and lost its state gets
   * a new id, so a mark with its likeness is then taken for its own earlier one, and is removed.
   */
  supersedeLookalikes(): void {
    const alike = [...this.#others].filter(([, { likeness }]) => likeness === this.job.likeness);
    this.superseded = [...this.superseded, ...alike.map(([id]) => id)];
    if (alike.length > 0 && alike.length === this.#others.size) {
      this.shared.keepOnly(new Set());
      this.shared.hasOverflowed = false;
    }
  }

  /** Call before each write and delete. */
  async open(): Promise<void> {
    const own = this.#own;
    const isFresh = own?.run === this.#run && own.isOpen && Date.now() - own.at < RENEW_MS;
    if ((!isFresh || this.shared.isChanged) && !this.#wasRefusedInThisRun) {
      await this.#write({ isOpen: true, hasWritten: true });
    }
  }

  /** Call when the run has written all that it will. It writes nothing if the mark is right as it is. */
  async close(): Promise<void> {
    const own = this.#own;
    const hasWritten = own === undefined || (own.isOpen && own.run === this.#run) || this.#isLeftOpen;
    const isChanged =
      this.shared.isChanged ||
      this.superseded.length > 0 ||
      JSON.stringify(this.spaces) !== JSON.stringify(own?.spaces ?? {});
    if ((hasWritten || isChanged) && !this.#wasRefusedInThisRun) {
      await this.#write({ isOpen: false, hasWritten });
    }
  }

  /** For a run that follows its source: closes the mark once it has written nothing for a while. */
  async closeIfIdle(): Promise<void> {
    if (this.#own?.isOpen && Date.now() - this.#own.at > 2 * RENEW_MS) {
      await this.close();
    }
  }

  /** Call after the commit of a `replace`. All marks go, but for this job's if it must record what made its vectors. */
  async reset(): Promise<void> {
    const needsMark = Object.keys(this.spaces).length > 0;
    this.shared.keepOnly(new Set());
    this.#others.clear();
    this.#own = undefined;
    for (const id of (await readMarks(this.store, this.context)).keys()) {
      if (id !== this.job.id || !needsMark) {
        await this.#put(id, undefined);
      }
    }
    if (needsMark) {
      await this.#putOwn({ isOpen: false, hasWritten: true });
    }
    this.isContested = false;
    this.#isOverwritten = false;
  }

  /** Asks the store whether another run has written since this one began. */
  async haveChanged(): Promise<boolean> {
    const now = await readMarks(this.store, this.context);
    const ids = new Set([...now.keys(), ...this.#others.keys()]);
    ids.delete(this.job.id);
    this.#isOverwritten ||= tokenOf(now.get(this.job.id)) !== tokenOf(this.#own);
    return (
      this.#isOverwritten || [...ids].some((id) => tokenOf(now.get(id)) !== tokenOf(this.#others.get(id)))
    );
  }

  /** The job's mark is that of an earlier run from this state, which was stopped. */
  get #isLeftOpen(): boolean {
    const own = this.#own;
    const { before } = this;
    return own?.isOpen === true && (own.run === before?.pending || tokenOf(own) === before?.own);
  }

  get #isOwnAsRecorded(): boolean {
    return tokenOf(this.#own) === this.before?.own || this.#isLeftOpen;
  }

  get #areOthersAsRecorded(): boolean {
    const recorded = this.before?.others ?? {};
    return (
      Object.keys(recorded).every((id) => this.#others.has(id)) &&
      [...this.#others].every(([id, mark]) => recorded[id] === tokenOf(mark))
    );
  }

  get #overflows(): string[] {
    return [...this.#others.values()].flatMap(({ overflow }) => overflow ?? []);
  }

  async #write(update: MarkUpdate): Promise<void> {
    if (!this.store) {
      return;
    }
    this.isContested = (await this.haveChanged()) || this.isContested;
    await this.#putOwn(update);
    const byAge = [...this.#others].sort(([, one], [, other]) => other.at - one.at);
    for (const id of [...this.superseded, ...byAge.slice(MAX_MARKS).map(([oldest]) => oldest)]) {
      await this.#put(id, undefined);
      this.#others.delete(id);
    }
    this.superseded = [];
  }

  async #putOwn({ isOpen, hasWritten }: MarkUpdate): Promise<void> {
    const own = this.#own;
    const token = { run: this.#run, beat: (own?.beat ?? 0) + 1, at: Date.now(), isOpen: isOpen || undefined };
    const mark: Mark = {
      format: 1,
      ...(own && !hasWritten ? own : token),
      spaces: this.spaces,
      columns: this.job.columns,
      likeness: this.job.likeness,
      shared: this.shared.encode(),
      overflow: this.shared.hasOverflowed ? this.#run : this.#overflowBefore,
    };
    const wasRefused = this.#isRefused;
    this.#isRefused = this.#wasRefusedInThisRun = !(await this.#put(this.job.id, mark));
    this.#own = this.#isRefused ? own : mark;
    if (this.#isRefused && !wasRefused && this.store) {
      this.context.info(
        'the target takes no mark from this job, so each run checks a sample of its rows there instead',
      );
    }
  }

  #put(jobId: string, mark: Mark | undefined): Promise<boolean> {
    // A field's name may be any text, and a mark is ASCII.
    const escape = (unit: string): string => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`;
    const text = mark && JSON.stringify(mark).replace(/[^ -~]/g, escape);
    return this.context.retry(async () => (await this.store?.write(jobId, text)) ?? false);
  }
}

async function readMarks(store: MarkStore | undefined, context: RunContext): Promise<Map<string, Mark>> {
  const texts = store ? await context.retry(() => store.read()) : [];
  return new Map([...texts].map(([jobId, text]) => [jobId, parseMark(text)]));
}
