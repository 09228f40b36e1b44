// The rejects file, which gets a run's bad rows, and the error for one bad row too many.
import { createReadStream } from 'node:fs';
import { appendFile, rm } from 'node:fs/promises';
import { dirname } from 'node:path';
import { type BadRow, type CheckedBatch, describeBadRow } from '../../../core/contracts/bad-rows.js';
import type { Job } from '../../../core/contracts/job.js';
import type { Source } from '../../../core/contracts/source.js';
import type { Supervisor } from '../../../core/contracts/supervisor.js';
import { failed, invalid, messageOf, VecferryError } from '../../../core/errors.js';
import { makeFolders } from '../../../core/system/folders.js';
import { formatRows } from '../../../core/text/units.js';
import { objectMembers, objectText } from '../../../formats/json/exact.js';
import { rowJsonReader } from '../../../formats/json/write.js';
import { ScratchFile } from '../../../storage/scratch-file.js';
import { keyReader, keyToShow } from '../../row-key.js';
import type { JobFolder } from '../../state/folder.js';

const FILE = 'rejects.jsonl';
const LINE_START = '{"key":';

/** `id=812`, cut short if it is long. */
export function describeKey(keyJson: string): string {
  const text = Array.from(objectMembers(keyJson), ([name, value]) => `${name}=${value}`).join(', ');
  return text.length > 120 ? `${text.slice(0, 120)}…` : text;
}

function stop(row: string, bad: BadRow, soFar: string | undefined): VecferryError {
  const { remedy = 'mend the row in the source' } = bad;
  const other =
    soFar === undefined
      ? 'set max_rejects (--max-rejects N) to put such rows aside'
      : `raise max_rejects; ${soFar}`;
  return new VecferryError('stopped', row + describeBadRow(bad), { hint: `${remedy}, or ${other}` });
}

/** The error for one bad row too many. `soFar` tells of those before it, if there were any. */
export function stopAtRow(
  keyJson: string | undefined,
  position: number | undefined,
  bad: BadRow,
  soFar?: string,
): VecferryError {
  const key = describeKey(keyJson ?? '{}');
  const isVague = position !== undefined && (key === '' || key.endsWith('=null'));
  const name = `${key} ${isVague ? `at position ${position}` : ''}`.trim();
  return stop(bad.column === '' || name === '' ? '' : `row ${name}, `, bad, soFar);
}

/** A bad row with its key and its values as JSON. */
export interface RejectReport extends BadRow {
  readonly key: string | undefined;
  readonly position: number;
  readonly json: string;
}

function lineOf({ key = 'null', position, column, reason, text, json }: RejectReport): string {
  return objectText([
    ['key', key],
    ['position', String(position)],
    ['column', JSON.stringify(column)],
    ['reason', JSON.stringify(reason)],
    ...(text === undefined ? [] : [['text', JSON.stringify(text)] as const]),
    ['row', json],
  ]);
}

/** Whether a file is absent, empty, or one that an earlier run wrote. */
async function isReplaceable(path: string): Promise<boolean> {
  try {
    const chunks = await createReadStream(path, { end: LINE_START.length - 1, encoding: 'utf8' }).toArray();
    return chunks.length === 0 || chunks.join('') === LINE_START;
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === 'ENOENT';
  }
}

/** Puts bad rows aside, whole, in a JSON Lines file, and stops the run when there are too many. */
export class Rejects {
  readonly path: string;
  /** The job's `max_rejects`. */
  readonly limit: number;
  count = 0;
  /** For a file on S3, which cannot be appended to: its bytes so far. */
  readonly #held: { file: ScratchFile; bytes: number; savedBytes: number } | undefined;

  constructor(
    job: Pick<Job, 'maxRejects' | 'rejectsFile'>,
    private readonly folder: JobFolder,
    private readonly supervisor?: Supervisor,
  ) {
    this.limit = job.maxRejects;
    this.path = job.rejectsFile ?? folder.display(FILE);
    if (job.rejectsFile === undefined && !folder.canAppend) {
      this.#held = { file: new ScratchFile(), bytes: 0, savedBytes: 0 };
    }
  }

  /** Stops a run that is known to meet more bad rows than it may put aside. */
  expect(known: Source['knownBadRows']): void {
    if (known && known.count > this.limit) {
      const which = known.count === 1 ? '' : `${formatRows(known.count)} are bad; the first: `;
      throw stop(which, known.first, this.#soFar());
    }
  }

  /** Removes the file of an earlier run: this run tries those rows again. */
  async reset(): Promise<void> {
    this.count = 0;
    this.supervisor?.onRejected(undefined);
    if (this.#held) {
      this.close();
      Object.assign(this.#held, { file: new ScratchFile(), bytes: 0, savedBytes: 0 });
      return this.folder.remove([FILE]);
    }
    if (!(await isReplaceable(this.path))) {
      throw invalid(
        `${this.path} exists and is not a rejects file that vecferry can replace`,
        'set rejects to another path',
      );
    }
    await rm(this.path, { force: true });
  }

  /** `batch` holds the rows as the source gave them; `position` is how many rows came before it. Returns their reports. */
  async add(
    { batch, badRows }: CheckedBatch,
    columns: readonly string[] | undefined,
    position: number,
  ): Promise<RejectReport[]> {
    const readOwnKey = columns && keyReader(batch, columns);
    const readKey = readOwnKey && ((row: number): string => keyToShow(readOwnKey(row), badRows.get(row)));
    const readRow = rowJsonReader(batch);
    const inOrder = [...badRows].sort(([a], [b]) => a - b);
    const allowed = inOrder.splice(0, this.limit - this.count);
    const rendered = allowed.map(([row, bad]) => ({
      ...bad,
      key: readKey?.(row),
      position: bad.earlyPosition ?? position + row,
      json: readRow(row),
    }));
    await this.report(rendered);
    if (inOrder.length > 0) {
      const [row, bad] = inOrder[0];
      throw stopAtRow(readKey?.(row), bad.earlyPosition ?? position + row, bad, this.#soFar());
    }
    return rendered;
  }

  async report(rendered: readonly RejectReport[]): Promise<void> {
    await this.#append(rendered.map(lineOf));
    for (const { key = '{}', column, reason, text, json } of rendered) {
      this.supervisor?.onRejected({ key: describeKey(key), column, reason, row: text ?? json });
    }
  }

  /** Call when a pass ends, however it does. */
  async save(): Promise<void> {
    const held = this.#held;
    if (held && held.bytes > held.savedBytes) {
      await this.folder.writeFrom(FILE, held.file, held.bytes);
      held.savedBytes = held.bytes;
    }
  }

  close(): void {
    this.#held?.file.close();
  }

  #soFar(): string | undefined {
    return this.count === 0 ? undefined : `${formatRows(this.count)} went to ${this.path} before this one`;
  }

  async #append(lines: readonly string[]): Promise<void> {
    if (lines.length === 0) {
      return;
    }
    const bytes = Buffer.from(`${lines.join('\n')}\n`);
    try {
      if (this.#held) {
        this.#held.bytes = this.#held.file.append(bytes) + bytes.length;
      } else {
        await makeFolders(dirname(this.path));
        await appendFile(this.path, bytes);
      }
    } catch (error) {
      throw failed(
        `cannot write rejected rows to ${this.path}: ${messageOf(error)}`,
        'set rejects to a path that can be written',
      );
    }
    this.count += lines.length;
  }
}
