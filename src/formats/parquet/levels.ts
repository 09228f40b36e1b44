// Repetition and definition levels, which say where nulls and list boundaries are. They are kept as runs: a
// vector of any length is two runs, so no loop here visits each of its items.
import { formatCount } from '../../core/text/units.js';
import { checkItems, LimitExceeded, MAX_RUNS } from './limits.js';

export class Levels {
  readonly reps: number[] = [];
  readonly defs: number[] = [];
  readonly counts: number[] = [];

  add(rep: number, def: number, count: number): void {
    const last = this.counts.length - 1;
    if (last >= 0 && this.reps[last] === rep && this.defs[last] === def) {
      this.counts[last] += count;
    } else if (count > 0) {
      this.reps.push(rep);
      this.defs.push(def);
      this.counts.push(count);
    }
  }

  /** The entries that are defined to `def` at least, and repeat at `rep` at most. */
  count(def = 0, rep = Infinity): number {
    let total = 0;
    for (let run = 0; run < this.counts.length; run++) {
      total += this.defs[run] >= def && this.reps[run] <= rep ? this.counts[run] : 0;
    }
    return total;
  }
}

/** Reads `total` numbers in Parquet's hybrid of runs and packed bits, and gives each run of equal ones. */
export function readHybrid(
  bytes: Buffer,
  width: number,
  total: number,
  onRun: (value: number, count: number) => void,
): void {
  let at = 0;
  for (let left = total; left > 0;) {
    let header = 0;
    for (let scale = 1, more = true; more; scale *= 128) {
      const byte = bytes.readUInt8(at++);
      header += (byte & 127) * scale;
      more = byte > 127;
    }
    const size = Math.floor(header / 2);
    const count = Math.min(left, header % 2 === 0 ? size : 8 * size);
    left -= count;
    if (header % 2 === 0) {
      const length = (width + 7) >> 3;
      onRun(length === 0 ? 0 : bytes.readUIntLE(at, length), count);
      at += length;
      continue;
    }
    if (at + Math.ceil((count * width) / 8) > bytes.length) {
      throw new RangeError('a page ends inside its levels or indices');
    }
    for (let index = 0, bit = 0; index < count; index++) {
      let value = 0;
      for (let got = 0; got < width;) {
        const taken = Math.min(8 - (bit & 7), width - got);
        value |= ((bytes[at + (bit >>> 3)] >>> (bit & 7)) & ((1 << taken) - 1)) << got;
        got += taken;
        bit += taken;
      }
      onRun(value, 1);
    }
    at += size * width;
  }
}

/** Gives each run's level and length, in turn. No level is above `max`, which also sets their width in bits. */
function runsOf(bytes: Buffer, max: number, total: number): number[] {
  if (max === 0) {
    return [0, total];
  }
  const runs: number[] = [];
  readHybrid(bytes, 32 - Math.clz32(max), total, (value, count) => {
    if (value > max) {
      throw new RangeError('a page has a level that its schema does not allow');
    }
    if (runs.length > 0 && runs[runs.length - 2] === value) {
      runs[runs.length - 1] += count;
    } else if (count > 0 && runs.push(value, count) > 2 * MAX_RUNS) {
      throw new LimitExceeded(
        `a page has more than ${formatCount(MAX_RUNS)} runs of nulls and lists, the limit`,
      );
    }
  });
  return runs;
}

export function decodeLevels(
  reps: Buffer,
  maxRep: number,
  defs: Buffer,
  maxDef: number,
  total: number,
): Levels {
  const [repRuns, defRuns] = [runsOf(reps, maxRep, total), runsOf(defs, maxDef, total)];
  const levels = new Levels();
  for (let rep = 0, def = 0, items = 0; rep < repRuns.length && def < defRuns.length;) {
    const count = Math.min(repRuns[rep + 1], defRuns[def + 1]);
    // Checked here, before the page's values are unpacked.
    items = repRuns[rep] === 0 ? 1 : items + count;
    checkItems(items);
    levels.add(repRuns[rep], defRuns[def], count);
    rep += (repRuns[rep + 1] -= count) === 0 ? 2 : 0;
    def += (defRuns[def + 1] -= count) === 0 ? 2 : 0;
  }
  return levels;
}

/** One kind of level as a data page holds it: its length, then its runs. Nothing when it can only be 0. */
export function encodeLevels(values: readonly number[], counts: readonly number[], max: number): Buffer {
  if (max === 0) {
    return Buffer.alloc(0);
  }
  const bytes = Buffer.allocUnsafe(4 + 6 * values.length);
  let at = 4;
  for (let run = 0, count = 0; run < values.length; run++) {
    count += counts[run];
    if (values[run + 1] !== values[run]) {
      for (count *= 2; count > 127; count >>>= 7) {
        bytes[at++] = (count & 127) | 128;
      }
      bytes[at++] = count;
      bytes[at++] = values[run];
      count = 0;
    }
  }
  bytes.writeUInt32LE(at - 4);
  return bytes.subarray(0, at);
}
