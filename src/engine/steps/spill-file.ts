// A whole reading of the source in temporary space, each batch with what the first steps made of it. While a later
// step learns from all rows, it spares those steps a second run, and the source a second reading.
import { deserialize, serialize } from 'node:v8';
import type { Schema } from '../../core/arrow.js';
import type { CheckedBatch } from '../../core/contracts/bad-rows.js';
import { batchFromIpc, batchToIpc } from '../../formats/ipc.js';
import { ScratchFile } from '../../storage/scratch-file.js';
import type { Cursor, PlacedBatch } from '../read.js';
import type { StepOutputs } from './step-outputs.js';

type Span = readonly [position: number, length: number];

interface Entry {
  readonly cursor: Cursor;
  readonly kept: StepOutputs['kept'];
  readonly files: StepOutputs['files'];
  /** The source's batch, and then those of its step outputs. */
  readonly batches: readonly { readonly span: Span | undefined; readonly badRows: CheckedBatch['badRows'] }[];
}

export class SpillFile {
  readonly #file = new ScratchFile();
  readonly #entries: Span[] = [];
  #schemas: Schema[] = [];

  add(given: PlacedBatch, { stages, kept, files }: StepOutputs): void {
    const all = [given, ...stages];
    this.#schemas = all.map(({ batch }) => batch.schema);
    const batches = all.map(({ batch, badRows }) => {
      const bytes = batchToIpc(batch);
      return { span: bytes && this.#append(bytes), badRows };
    });
    const entry: Entry = { cursor: given.cursor, kept, files, batches };
    this.#entries.push(this.#append(serialize(entry)));
  }

  *read(): Generator<[PlacedBatch, StepOutputs]> {
    for (const place of this.#entries) {
      const { cursor, kept, files, batches } = deserialize(this.#file.read(...place)) as Entry;
      const [given, ...stages] = batches.map(({ span, badRows }, index) => ({
        batch: batchFromIpc(span && this.#file.read(...span), this.#schemas[index]),
        badRows,
      }));
      const outputs = { stages, kept, files };
      yield [{ ...given, cursor }, outputs];
    }
  }

  close(): void {
    this.#file.close();
  }

  #append(bytes: Uint8Array): Span {
    return [this.#file.append(bytes), bytes.length];
  }
}
