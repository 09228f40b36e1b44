// The source's rows that a run rejected, kept with its ledger. A later run tries these alone, and a run that carries
// on from a checkpoint still reports them. docs/state.md has the format.
import { randomUUID } from 'node:crypto';
import type { RecordBatch, Schema } from '../../../core/arrow.js';
import { indexesWhere, range } from '../../../core/collections/range.js';
import { type BadRow, type CheckedBatch, takeChecked } from '../../../core/contracts/bad-rows.js';
import { batchFromIpc, batchToIpc } from '../../../formats/ipc.js';
import { ScratchFile } from '../../../storage/scratch-file.js';
import { frame, framesIn, unframe } from '../../ledger/frames.js';
import { originEntries } from '../../ledger/row-entries.js';
import type { JobFolder } from '../../state/folder.js';
import type { RejectedRecord } from '../../state/record.js';
import { idOf } from '../../steps/origin-ids.js';
import type { RejectReport } from './rejects.js';

/** Source rows, each with its position in the source. */
export interface SourceRows extends CheckedBatch {
  readonly positions: readonly number[];
}

/** The line of JSON with which each frame of the file starts. Source rows follow it, as Arrow IPC. */
interface Header {
  readonly reports?: readonly RejectReport[];
  readonly ids?: readonly string[];
  readonly positions?: readonly number[];
  readonly badRows?: readonly [number, BadRow][];
  /** The ids of earlier frames' rows that the source has changed or lost since. */
  readonly forgets?: readonly string[];
}

function split(body: Buffer): [Header, Buffer] {
  const end = body.indexOf('\n');
  return [JSON.parse(body.toString('utf8', 0, end)) as Header, body.subarray(end + 1)];
}

/** An id for each row, made of the columns by which a change feed names rows. */
export function sourceIds(batch: RecordBatch, key: readonly string[]): string[] {
  const entries = originEntries(batch, key);
  return range(batch.numRows).map((row) => String(idOf(entries, row)));
}

export class RejectedRows {
  /** How many bad rows were reported. */
  count = 0;
  /** The source row of every one of them is kept here, so that all can be tried again without a scan. */
  isWhole = true;
  /** Some have no key of their own, so a change feed cannot tell what became of them. */
  hasKeyless = false;
  readonly #file = new ScratchFile();
  readonly #frames: (readonly [position: number, length: number])[] = [];
  /** For each id, the frame that has its row. */
  readonly #frameOf = new Map<string, number>();
  #size = 0;
  #savedName: string | undefined;

  /** Undefined when the file is gone or damaged. */
  static async open(folder: JobFolder, record: RejectedRecord): Promise<RejectedRows | undefined> {
    const stored = await folder.stat(`ledger/${record.file}`);
    if (stored?.size !== record.bytes) {
      return undefined;
    }
    using file = await folder.openFile(stored);
    const rows = new RejectedRows();
    for (const body of framesIn(file, stored.size)) {
      if (body) {
        rows.#append(...split(body));
      }
    }
    if (rows.#size !== record.bytes) {
      rows.close();
      return undefined;
    }
    rows.isWhole = record.isWhole;
    rows.hasKeyless = record.hasKeyless;
    rows.#savedName = record.file;
    return rows;
  }

  get ids(): string[] {
    return [...this.#frameOf.keys()];
  }

  get hasRows(): boolean {
    return this.#frameOf.size > 0;
  }

  has(id: string): boolean {
    return this.#frameOf.has(id);
  }

  addReports(reports: readonly RejectReport[]): void {
    this.#append({ reports });
  }

  addRows({ batch, badRows, positions }: SourceRows, key: readonly string[]): void {
    this.#append({ ids: sourceIds(batch, key), positions, badRows: [...badRows] }, batchToIpc(batch));
  }

  forget(ids: readonly string[]): void {
    const forgets = ids.filter((id) => this.has(id));
    if (forgets.length > 0) {
      this.#append({ forgets });
    }
  }

  *reports(): Generator<readonly RejectReport[]> {
    for (const place of range(this.#frames.length)) {
      yield this.#read(place)[0].reports ?? [];
    }
  }

  /** Those that are not forgotten, in the source's order. */
  *rows(schema: Schema): Generator<SourceRows> {
    for (const place of range(this.#frames.length)) {
      const [{ ids = [], positions = [], badRows }, bytes] = this.#read(place);
      const kept = indexesWhere(
        ids.length,
        (row) => this.hasKeyless || this.#frameOf.get(ids[row]) === place,
      );
      if (kept.length > 0) {
        // A copy has the alignment that Arrow's 64-bit views need.
        const all = { batch: batchFromIpc(Uint8Array.from(bytes), schema), badRows: new Map(badRows) };
        yield { ...takeChecked(all, kept), positions: kept.map((row) => positions[row]) };
      }
    }
  }

  /** Undefined when nothing was rejected. Put the result in the job's record. */
  async save(folder: JobFolder): Promise<RejectedRecord | undefined> {
    if (this.count === 0) {
      return undefined;
    }
    if (this.#savedName === undefined) {
      const name = `${randomUUID()}.rejected`;
      await folder.writeFrom(`ledger/${name}`, this.#file, this.#size);
      this.#savedName = name;
    }
    const { count, isWhole, hasKeyless } = this;
    return { file: this.#savedName, bytes: this.#size, count, isWhole, hasKeyless };
  }

  close(): void {
    this.#file.close();
  }

  #append(header: Header, rows: Uint8Array = new Uint8Array()): void {
    const bytes = frame(Buffer.concat([Buffer.from(`${JSON.stringify(header)}\n`), rows]));
    header.ids?.forEach((id) => this.#frameOf.set(id, this.#frames.length));
    header.forgets?.forEach((id) => this.#frameOf.delete(id));
    this.count += header.reports?.length ?? 0;
    this.#frames.push([this.#file.append(bytes), bytes.length]);
    this.#size += bytes.length;
    this.#savedName = undefined;
  }

  #read(place: number): [Header, Buffer] {
    return split(unframe(this.#file.read(...this.#frames[place])) as Buffer);
  }
}
