// A part is a worker's result for some of a task's rows, staged in the state folder as one file with a checksum.
import type { Schema } from '../../core/arrow.js';
import type { BadRow, CheckedBatch } from '../../core/contracts/bad-rows.js';
import type { StepReport } from '../../core/contracts/step.js';
import { batchFromIpc, batchToIpc } from '../../formats/ipc.js';
import { frame, unframe } from '../ledger/frames.js';
import type { Cursor } from '../read.js';
import type { StepOutputs } from '../steps/step-outputs.js';

/** Each blob starts at a multiple of this, so that Arrow's buffers can be read in place. */
const ALIGNMENT = 8;

interface PartHeader {
  readonly worker: string;
  /** How many of the task's rows come before this part. */
  readonly start: number;
  readonly rows: number;
  /** The place after its last row, counted from the start of the task. */
  readonly cursor: Cursor | undefined;
  readonly isLast: boolean;
  /** These three and the `stage-N` blobs make up its `StepOutputs`. */
  readonly kept: readonly (readonly [string, string])[];
  readonly files: StepOutputs['files'];
  readonly badRows: readonly (readonly [number, BadRow][])[];
  /** The rows that the source could not read, by their places in its batch. */
  readonly unread: readonly [number, BadRow][];
  /** What each of the order's steps has added to its report. */
  readonly reports: readonly Partial<StepReport>[];
  readonly counts: Readonly<Record<string, number>>;
  readonly warnings: readonly string[];
  /** For each blob `results-N`: the length of one result. */
  readonly resultBytes: readonly number[];
}

/** `stage-N` are the batches of the step outputs, and `results-N` the ids and results of costly steps. */
type BlobName = `stage-${number}` | `results-${number}` | 'trace' | 'origins' | 'summary';

export interface Part extends PartHeader {
  readonly blobs: Partial<Record<BlobName, Uint8Array>>;
}

const padding = (length: number): Buffer => Buffer.alloc(-length & (ALIGNMENT - 1));

export function encodePart({ blobs, ...header }: Part): Buffer {
  const present = Object.entries(blobs).filter((entry): entry is [string, Uint8Array] => !!entry[1]);
  const json = Buffer.from(JSON.stringify([header, present.map(([name, { length }]) => [name, length])]));
  const start = Buffer.alloc(ALIGNMENT);
  start.writeUInt32LE(json.length);
  const pieces = [json, ...present.map(([, bytes]) => bytes)];
  return frame(Buffer.concat([start, ...pieces.flatMap((bytes) => [bytes, padding(bytes.length)])]));
}

/** Undefined when the bytes are damaged. */
export function decodePart(bytes: Buffer): Part | undefined {
  const body = unframe(bytes);
  if (!body) {
    return undefined;
  }
  let position = ALIGNMENT;
  const take = (length: number): Buffer => {
    const taken = body.subarray(position, position + length);
    position += length + padding(length).length;
    return taken;
  };
  const [header, sizes] = JSON.parse(take(body.readUInt32LE(0)).toString()) as [
    PartHeader,
    [string, number][],
  ];
  return { ...header, blobs: Object.fromEntries(sizes.map(([name, length]) => [name, take(length)])) };
}

export function stageBlobs(stages: readonly CheckedBatch[]): Part['blobs'] {
  return Object.fromEntries(stages.map(({ batch }, depth) => [`stage-${depth}`, batchToIpc(batch)]));
}

/** The step outputs that a part holds. `schemas` has the schema of each of their batches. */
export function outputsIn({ badRows, blobs, kept, files }: Part, schemas: readonly Schema[]): StepOutputs {
  const stages = badRows.map((bad, depth) => ({
    batch: batchFromIpc(blobs[`stage-${depth}`], schemas[depth]),
    badRows: new Map(bad),
  }));
  return { stages, kept: new Map(kept), files };
}
