// Matches the rows of both ends by key, and counts and samples what differs.
import { setImmediate as nextTurn } from 'node:timers/promises';
import { type BadRow, describeBadRow } from '../../core/contracts/bad-rows.js';
import { parseExact } from '../../formats/json/exact.js';
import { GroupedLines } from '../../storage/grouped-lines.js';
import { digestCells, isHashed, isSameCell, isSameDigest, roughDigest } from '../row-digest.js';
import { matchNearRows } from './near-rows.js';

const SAMPLES_A_KIND = 10;

export interface VerifyRows {
  matching: number;
  missing: number;
  extra: number;
  different: number;
  /** Copies beyond the first of a key, at either end. */
  duplicate: number;
}

/** One column that differs. Vectors and values of more than 64 characters are not shown. */
export interface ColumnDifference {
  readonly column: string;
  readonly source?: unknown;
  readonly target?: unknown;
}

export interface VerifySample {
  readonly kind: 'missing' | 'extra' | 'different' | 'duplicate';
  /** The key's columns and values; for a job with no key, the row's short values. */
  readonly key: Readonly<Record<string, unknown>>;
  readonly columns?: readonly ColumnDifference[];
  readonly reason?: string;
}

/** Gets, a part at a time, the source's keys whose row the target lacks, or holds otherwise or twice. */
export type OnUnequal = (keys: readonly string[]) => Promise<void>;

/** Marks a line as a source row, a source row that cannot be stored, or a target row. */
type Side = 'S' | 'B' | 'T';

/** A line that says only that the target may hold its key twice. */
const SUSPECT = '?';

/** What both ends hold under one key: the first line of each, and how many there were. */
interface Group {
  source?: string;
  target?: string;
  sourceCopies: number;
  targetCopies: number;
  isSuspect?: true;
}

function badRowReason(line: string | undefined): { reason?: string } {
  return line?.startsWith('B') ? { reason: JSON.parse(line.slice(1)) as string } : {};
}

export class Comparison {
  readonly rows: VerifyRows = { matching: 0, missing: 0, extra: 0, different: 0, duplicate: 0 };
  readonly samples: VerifySample[] = [];
  readonly #sampled = { missing: 0, extra: 0, different: 0, duplicate: 0 };
  readonly #lines = new GroupedLines();

  /** Without a key, a row's digest is its key, and the two ends are compared as multisets of rows. */
  constructor(
    private readonly columns: readonly string[],
    private readonly hasKey: boolean,
    private readonly onUnequal?: OnUnequal,
    /** These columns' cells hold the hash of the whole row, so they are named only when no other column differs. */
    private readonly ledgerColumns: readonly string[] = [],
    /** The target has tolerances, so rows that match may have different digests. */
    private readonly isTolerant = false,
  ) {}

  add(side: Exclude<Side, 'B'>, key: string | undefined, digest: string): void {
    if (key === undefined && !this.isTolerant) {
      this.#lines.add(digest, side);
    } else {
      this.#lines.add(key ?? roughDigest(digest), side + digest);
    }
  }

  /** For a key that the target may hold twice. It counts as no difference, but a repair writes its row again. */
  suspect(key: string): void {
    this.#lines.add(key, SUSPECT);
  }

  /** A source row that a sync would refuse. `matchable` is false when it has no key to look for. */
  addBadRow(key: string, matchable: boolean, bad: BadRow): void {
    const line = `B${JSON.stringify(`a sync refuses this row; ${describeBadRow(bad)}`)}`;
    if (matchable) {
      this.#lines.add(key, line);
    } else {
      this.#note('missing', 1, () => ({
        key: parseExact(key) as VerifySample['key'],
        ...badRowReason(line),
      }));
    }
  }

  /** Call once, after all rows were added. `ignoreExtra` leaves out rows that only the target has. */
  async finish(ignoreExtra: boolean, signal: AbortSignal): Promise<void> {
    for (const entries of this.#lines.partitions()) {
      const groups = new Map<string, Group>();
      for (const [key, line] of this.isTolerant && !this.hasKey ? matchNearRows(entries) : entries) {
        const group = groups.get(key) ?? { sourceCopies: 0, targetCopies: 0 };
        groups.set(key, group);
        if (line === SUSPECT) {
          group.isSuspect = true;
          continue;
        }
        const end = line.startsWith('T') ? 'target' : 'source';
        group[end] ??= line;
        group[`${end}Copies`]++;
      }
      for (const [key, group] of groups) {
        if (group.sourceCopies > 0 || !ignoreExtra) {
          (this.hasKey ? this.#compareByKey : this.#compareCounts).call(this, key, group);
        }
      }
      const isUnequal = ([, { source, target, targetCopies, isSuspect }]: [string, Group]): boolean =>
        source !== undefined &&
        (isSuspect === true || targetCopies !== 1 || !isSameDigest(source.slice(1), target?.slice(1) ?? ''));
      await this.onUnequal?.([...groups].filter(isUnequal).map(([key]) => key));
      await nextTurn(undefined, { signal });
    }
    this.samples.sort((a, b) => Number(a.kind > b.kind) - Number(a.kind < b.kind));
  }

  [Symbol.dispose](): void {
    this.#lines.close();
  }

  #compareByKey(keyJson: string, { source, target, sourceCopies, targetCopies }: Group): void {
    const key = (): VerifySample['key'] => parseExact(keyJson) as VerifySample['key'];
    for (const [end, copies] of [
      ['source', sourceCopies],
      ['target', targetCopies],
    ] as const) {
      this.#note('duplicate', copies - 1, () => ({
        key: key(),
        reason: `the ${end} holds this key ${copies} times`,
      }));
    }
    if (source === undefined || target === undefined) {
      this.#note(source === undefined ? 'extra' : 'missing', 1, () => ({
        key: key(),
        ...badRowReason(source),
      }));
    } else if (source.startsWith('B')) {
      this.#note('different', 1, () => ({ key: key(), ...badRowReason(source) }));
    } else if (isSameDigest(source.slice(1), target.slice(1))) {
      this.rows.matching++;
    } else {
      this.#note('different', 1, () => ({
        key: key(),
        columns: this.#differences(source.slice(1), target.slice(1)),
      }));
    }
  }

  #compareCounts(digest: string, { sourceCopies, targetCopies }: Group): void {
    const describe = (): Pick<VerifySample, 'key'> => {
      const cells = digestCells(digest).map((cell, index) => [this.columns[index], cell] as const);
      const shown = cells.filter(([, cell]) => !isHashed(cell));
      return { key: Object.fromEntries(shown.map(([column, cell]) => [column, parseExact(cell)])) };
    };
    this.rows.matching += Math.min(sourceCopies, targetCopies);
    this.#note('missing', sourceCopies - targetCopies, describe);
    this.#note(sourceCopies > 0 ? 'duplicate' : 'extra', targetCopies - sourceCopies, describe);
  }

  #differences(source: string, target: string): ColumnDifference[] {
    const [sourceCells, targetCells] = [digestCells(source), digestCells(target)];
    const found = this.columns.flatMap((column, index) => {
      const [ours, theirs] = [sourceCells[index], targetCells[index]];
      if (isSameCell(ours, theirs)) {
        return [];
      }
      return {
        column,
        ...(!isHashed(ours) && { source: parseExact(ours) }),
        ...(!isHashed(theirs) && { target: parseExact(theirs) }),
      };
    });
    const certain = found.filter(({ column }) => !this.ledgerColumns.includes(column));
    return certain.length > 0 ? certain : found;
  }

  #note(kind: VerifySample['kind'], count: number, describe: () => Omit<VerifySample, 'kind'>): void {
    if (count <= 0) {
      return;
    }
    this.rows[kind] += count;
    if (this.#sampled[kind]++ < SAMPLES_A_KIND) {
      this.samples.push({ kind, ...describe() });
    }
  }
}
