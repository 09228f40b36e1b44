// Which of a table's features vecferry can write, and can compare two versions under. The bits are those of Lance's
// feature_flags.rs.
import { invalid } from 'vecferry/connector';
import { type Manifest, MANIFEST } from './manifest.js';

export const FLAGS = {
  deletions: 1,
  stableRowIds: 1 << 1,
  v2Files: 1 << 2,
  config: 1 << 3,
  basePaths: 1 << 4,
  noTransactionFiles: 1 << 5,
  coveringIndexes: 1 << 7,
  /** New files may still be in the manifest's own format. Once set, it stays. */
  mixedFileFormats: 1 << 8,
  reuseIndexWithRowIds: 1 << 9,
  lineageColumns: 1 << 11,
  independentCovering: 1 << 13,
  /** It forbids counting new fragments as indexed, which no commit of ours does. */
  rowAddressIndexes: 1 << 18,
} as const;

const WRITABLE =
  FLAGS.deletions |
  FLAGS.stableRowIds |
  FLAGS.v2Files |
  FLAGS.config |
  FLAGS.basePaths |
  FLAGS.noTransactionFiles |
  FLAGS.mixedFileFormats |
  FLAGS.rowAddressIndexes;
const KNOWN = Object.values(FLAGS).reduce((all, flag) => all | flag, 0);

/** Flags have 64 bits, of which JavaScript's operators see 32. */
function flagsBeyond(known: number, { message }: Manifest, ...fields: number[]): bigint {
  return fields.reduce((all, id) => all | BigInt(message.number(id)), 0n) & ~BigInt(known);
}

/** The rows in a table's write-ahead log are in no fragment yet, and a query may see them. */
export function hasWriteAheadLog({ indexes }: Manifest): boolean {
  return indexes?.includes('__lance_mem_wal') ?? false;
}

/** Whether a fragment's files alone decide its cells, as they do under each of FLAGS. */
export function isComparable(manifest: Manifest): boolean {
  return flagsBeyond(KNOWN, manifest, MANIFEST.readerFlags) === 0n;
}

/** Lance's rule for writers: a feature that one does not know must keep it out. */
export function checkWritable(manifest: Manifest, display: string): void {
  const flags = flagsBeyond(WRITABLE, manifest, MANIFEST.readerFlags, MANIFEST.writerFlags);
  const field = manifest.message.ids().find((id) => !(Object.values(MANIFEST) as number[]).includes(id));
  const feature = [
    flags !== 0n && `feature flags 0x${flags.toString(16)}`,
    field !== undefined && `manifest field ${field}`,
    hasWriteAheadLog(manifest) && 'a write-ahead log',
  ].find(Boolean);
  if (feature) {
    throw invalid(
      `${display} uses a feature of Lance that vecferry cannot write (${feature})`,
      'write to a new table, or upgrade vecferry',
    );
  }
}
