// job.json: what a job remembers of its target. Other state files take effect only once it names them.
import type { JsonValue } from '../../core/contracts/json.js';
import { type LedgerRecord, usesFile } from '../ledger/stored.js';
import type { Cursor } from '../read.js';
import type { JobFolder } from './folder.js';

/** The second is read when the first is damaged. */
const FILES = ['job.json', 'job.copy.json'];

/** The file of `RejectedRows`, with that class's fields. */
export interface RejectedRecord {
  readonly file: string;
  readonly bytes: number;
  readonly count: number;
  readonly isWhole: boolean;
  readonly hasKeyless: boolean;
}

/** For each field of computed vectors, fingerprints of what made them: one, or more while they are being redone. */
export type Spaces = Readonly<Record<string, readonly string[]>>;

/** The target's marks when the ledger was last known to be right. Each is a token that changes when its job writes. */
export interface SeenMarks {
  readonly own?: string | undefined;
  /** A run that has begun and not ended. */
  readonly pending?: string | undefined;
  readonly others: Readonly<Record<string, string>>;
  /** The other jobs' runs that could not list their shared rows, where the user has allowed deletes all the same. */
  readonly overflows?: readonly string[] | undefined;
  /** Another job wrote while the ledger was out of date: after a `stopped` run, or since this `stale` state was copied. */
  readonly behind?: 'stopped' | 'stale' | undefined;
  /** The target took no mark from the job. */
  readonly isRefused?: boolean | undefined;
}

/** The source as it was when the target last matched it. */
export interface Synced {
  /** A digest of all that decides which rows the target should hold, the source's data aside. */
  readonly recipe: string;
  readonly snapshotId?: string | undefined;
  readonly position?: JsonValue | undefined;
  /** Some rows were put aside, and a new run must try them again. */
  readonly hasRejects: boolean;
  /** Those rows, where they can be tried without reading the source. */
  readonly rejected?: RejectedRecord | undefined;
}

/** A place in a snapshot before which every row is written. */
export interface Checkpoint {
  readonly snapshotId: string;
  readonly cursor: Cursor;
  /** The rows that the steps gave before it. */
  readonly outputs: number;
  /** For a job with no key whose staged rows are checked: the sum of their hashes, in hex. */
  readonly sum: string;
  /** Each row before it could be traced through the steps. */
  readonly isTraced: boolean;
  /** The file that says which of the ledger's entries came before it. */
  readonly seen: string;
  /** The rows before it that were rejected. */
  readonly rejected?: RejectedRecord | undefined;
  /** One of those had no key, which holds back the run's deletes. */
  readonly hasKeylessRow?: boolean | undefined;
}

/** The stored name of the write style of an append with no key. */
export const KEYLESS = 'bag';

/**
 * How a run's rows reach the target. `direct`: by key, each shown as it is written. KEYLESS: the same with no key.
 * `staged`: unseen until the commit. `revisable`: staged, in a place where rows can be replaced and deleted by key.
 */
export type WriteStyle = 'direct' | typeof KEYLESS | 'staged' | 'revisable';

/** What the next run needs to carry on from a run that has begun and not committed. */
export interface Unfinished {
  readonly style: WriteStyle;
  readonly recipe: string;
  readonly isFull: boolean;
  readonly checkpoint?: Checkpoint | undefined;
  /** The ledger of rows that are staged, or that an append with no key has added so far. */
  readonly draft?: LedgerRecord | undefined;
  /** What the writer needs to take over its staged rows. */
  readonly prepared?: JsonValue | undefined;
  /** For an append with no key: the rows that the target held before it. */
  readonly rowsBefore?: number | undefined;
  /** Set while a staged writer finishes: its commit's name, and the record that holds if that takes effect. */
  readonly commit?: { readonly id: string | undefined; readonly record: JobRecord };
}

export interface JobRecord {
  /** The job's `selection` when the target last matched the source. */
  readonly source: string;
  /** The same with paths relative to the state folder. */
  readonly relativeSource?: string | undefined;
  /** The columns and types of the ledger's keys. */
  readonly key: string | undefined;
  /** All that the target holds came from this job, which may therefore replace it unasked. */
  readonly owns: boolean;
  /** The job's rows in the target, as of its last complete run. */
  readonly rows: number;
  /** Absent in format 1. */
  readonly ledger?: LedgerRecord;
  /** A digest of the steps and the stored columns. Rows that were written under another are written again. */
  readonly form?: string;
  /** A digest of the stored columns alone. Rows have other hashes under other columns. */
  readonly columns?: string | undefined;
  /** Each of those columns' name and type. */
  readonly outline?: readonly string[] | undefined;
  /** Columns have gone or changed since the last complete run, so the ledger's hashes no longer fit the stored rows. */
  readonly hasNewColumns?: boolean | undefined;
  readonly spaces?: Spaces | undefined;
  /** Absent before format 3, and the next run then reads the target back. */
  readonly marks?: SeenMarks | undefined;
  /** How many more rows than the ledger the target last counted. */
  readonly otherRows?: number | undefined;
  /** Set by a `replace`: the sum of its rows' hashes, in hex, where the next run needs that. */
  readonly replaced?: { readonly sum?: string | undefined } | undefined;
  /** Short names of the source's seals that were whole. */
  readonly seals?: string | undefined;
  /** How many rows the last run would have removed, if a guard stopped it. */
  readonly asked?: number | undefined;
  /** What the target's `identify` gave. */
  readonly target?: string | undefined;
  readonly synced?: Synced | undefined;
  /** The target may have been written since `synced`. */
  readonly isDirty?: boolean;
  readonly unfinished?: Unfinished | undefined;
}

export async function readRecord(
  folder: JobFolder,
  warn: (text: string) => void,
): Promise<JobRecord | undefined> {
  const damaged: string[] = [];
  for (const name of FILES) {
    const record = await folder.readJson<JobRecord>(name);
    if (typeof record?.source === 'string') {
      return record;
    }
    damaged.push(...(record === undefined ? [] : [name]));
  }
  if (damaged.length > 0) {
    warn(`${folder.display(damaged[0])} is damaged, so the job starts with no record of its target`);
  }
  return undefined;
}

/** Then removes the ledger's files that the record does not name. */
export async function writeRecord(folder: JobFolder, record: JobRecord): Promise<void> {
  for (const name of FILES.toReversed()) {
    await folder.writeJson(name, record);
  }
  const { ledger, synced, unfinished } = record;
  const rejected = [synced, unfinished?.checkpoint, unfinished?.commit?.record.synced];
  const named = [unfinished?.checkpoint?.seen, ...rejected.map((one) => one?.rejected?.file)];
  const ledgers = [ledger, unfinished?.draft, unfinished?.commit?.record.ledger];
  const unused = [...(await folder.list('ledger')).keys()].filter(
    (name) => !named.includes(name) && !ledgers.some((one) => one && usesFile(one, name)),
  );
  await folder.remove(unused.map((name) => `ledger/${name}`));
}
