// Formats in which each row is one run of bytes: JSON lines, the items of a JSON array, and the members of a tar.
import type { DataFile } from '../../../src/files/format.js';
import type { Content, Sample } from '../sample.js';
import type { RowRef, SetFormat } from './format.js';

export interface RecordCodec {
  /** The bytes last until the next call. */
  encode(sample: Sample, number: number, isFirst: boolean): Uint8Array[];
  /** It need not check anything: what it gives is encoded again and compared. It may throw. */
  decode(bytes: Buffer): Content;
  /** Ends a file. */
  readonly tail?: Uint8Array;
}

function decodeExactly(codec: RecordCodec, bytes: Buffer, wanted: RowRef): Content | undefined {
  try {
    const content = codec.decode(bytes);
    let at = 0;
    const isThere = (piece: Uint8Array): boolean => bytes.subarray(at, (at += piece.length)).equals(piece);
    const pieces = codec.encode({ ...wanted, ...content }, wanted.number, wanted.row === 0);
    return pieces.every(isThere) && at === bytes.length ? content : undefined;
  } catch {
    return undefined;
  }
}

/** Neighbours in the file are read together, since on S3 each read is a request. */
function runsOf(rows: readonly RowRef[]): RowRef[][] {
  const runs: RowRef[][] = [];
  rows.forEach((wanted, place) => {
    if (place === 0 || rows[place - 1].row + 1 !== wanted.row) {
      runs.push([]);
    }
    runs[runs.length - 1].push(wanted);
  });
  return runs;
}

async function readRun(codec: RecordCodec, file: DataFile, run: RowRef[]): Promise<(Content | undefined)[]> {
  const [[start], [lastStart, lastLength]] = [run[0].span, run[run.length - 1].span];
  const bytes = await file.read(Math.min(start, file.size), Math.min(lastStart + lastLength, file.size));
  return run.map((wanted) => {
    const [at, length] = wanted.span;
    return decodeExactly(codec, bytes.subarray(at - start, at - start + length), wanted);
  });
}

export function recordShards(codec: RecordCodec): Pick<SetFormat, 'openEncoder' | 'openReader'> {
  return {
    openEncoder(emit) {
      let size = 0;
      return {
        async add(sample, number) {
          const start = size;
          for (const piece of codec.encode(sample, number, start === 0)) {
            size += piece.length;
            await emit(piece);
          }
          return [start, size - start];
        },
        end: () => emit(codec.tail ?? new Uint8Array()),
      };
    },
    openReader: (file) =>
      Promise.resolve({
        read: async (rows) =>
          (await Promise.all(runsOf(rows).map((run) => readRun(codec, file, run)))).flat(),
      }),
  };
}
