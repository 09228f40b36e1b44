// A part: what a worker has made of some of a task's rows, as one file with a checksum.
import type { Schema } from '../../core/arrow.js';
import type { BadRow, CheckedBatch } from '../../core/contracts/bad-rows.js';
import type { StepReport } from '../../core/contracts/step.js';
import { batchFromIpc, batchToIpc } from '../../formats/ipc.js';
import { frame, unframe } from '../ledger/frames.js';
import type { Cursor } from '../read.js';
import type { StepOutputs } from '../steps/step-outputs.js';

/** Arrow's buffers are read in place. */
const ALIGNMENT = 8;

export interface PartHead {
  readonly worker: string;
  /** The task's rows before it, and its own. */
  readonly start: number;
  readonly rows: number;
  /** After its last row, counted within the task. */
  readonly cursor: Cursor | undefined;
  readonly isLast: boolean;
  /** Of the passage, if it has one. */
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

/** `stage-N` are the passage's batches, and `results-N` ids and results of costly steps. */
type BlobName = `stage-${number}` | `results-${number}` | 'trace' | 'origins' | 'summary';

export interface Part extends PartHead {
  readonly blobs: Partial<Record<BlobName, Uint8Array>>;
}

const padding = (length: number): Buffer => Buffer.alloc(-length & (ALIGNMENT - 1));

export function encodePart({ blobs, ...head }: Part): Buffer {
  const present = Object.entries(blobs).filter((entry): entry is [string, Uint8Array] => !!entry[1]);
  const json = Buffer.from(JSON.stringify([head, present.map(([name, { length }]) => [name, length])]));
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
  const [head, sizes] = JSON.parse(take(body.readUInt32LE(0)).toString()) as [PartHead, [string, number][]];
  return { ...head, blobs: Object.fromEntries(sizes.map(([name, length]) => [name, take(length)])) };
}

export function stageBlobs(stages: readonly CheckedBatch[]): Part['blobs'] {
  return Object.fromEntries(stages.map(({ batch }, depth) => [`stage-${depth}`, batchToIpc(batch)]));
}

/** `schemas` has one for each stage. */
export function passageIn({ badRows, blobs, kept, files }: Part, schemas: readonly Schema[]): StepOutputs {
  const stages = badRows.map((bad, depth) => ({
    batch: batchFromIpc(blobs[`stage-${depth}`], schemas[depth]),
    badRows: new Map(bad),
  }));
  return { stages, kept: new Map(kept), files };
}
