// Rows that wait to be written until it is known that no guard will stop the run.
import type { RecordBatch, Schema } from '../../../core/arrow.js';
import { batchBytes } from '../../../core/columnar/batch.js';
import { batchFromIpc, batchToIpc } from '../../../formats/ipc.js';
import { ScratchFile } from '../../../storage/scratch-file.js';
import { Entries } from '../../ledger/entries.js';

/** What passes this goes to temporary space. */
const MEMORY_BYTES = 32 << 20;

type Write = readonly [batch: RecordBatch, entries: Entries];
type Span = readonly [position: number, length: number];

export class HeldWrites {
  readonly #inMemory: Write[] = [];
  readonly #onDisk: { readonly schema: Schema; readonly rows: Span; readonly entries: Span }[] = [];
  readonly #file = new ScratchFile();
  #bytes = 0;

  get isEmpty(): boolean {
    return this.#inMemory.length + this.#onDisk.length === 0;
  }

  add(batch: RecordBatch, entries: Entries): void {
    this.#bytes += batchBytes(batch) + entries.words.byteLength;
    if (this.#bytes <= MEMORY_BYTES) {
      this.#inMemory.push([batch, entries]);
      return;
    }
    const store = (bytes: Uint8Array): Span => [this.#file.append(bytes), bytes.length];
    const rows = store(batchToIpc(batch) as Uint8Array);
    this.#onDisk.push({ schema: batch.schema, rows, entries: store(entries.encode()) });
  }

  /** In the order in which they came. */
  *take(): Generator<Write> {
    yield* this.#inMemory.splice(0);
    for (const { schema, rows, entries } of this.#onDisk.splice(0)) {
      yield [batchFromIpc(this.#file.read(...rows), schema), Entries.decode(this.#file.read(...entries))];
    }
  }

  close(): void {
    this.#file.close();
  }

  readonly [Symbol.dispose] = (): void => this.close();
}
