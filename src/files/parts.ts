// Names the part files that runs write into a folder, and the empty marker files that commit a run's parts together.
// No store can rename several files at once, so vecferry's readers skip the parts that a marker declares void.
import { randomBytes } from 'node:crypto';
import { posix } from 'node:path';

/** Written last, as Spark and Hadoop do. Jobs that read the folder may wait for it. */
export const SUCCESS = '_SUCCESS';

const PART = /^vecferry-([\da-f]{16}-[\da-f]{12})-\d+(\..+)$/;
/** As Spark, pyarrow, Hive and DuckDB name theirs. */
const OTHERS_PART = /^(part-[\dmr]|\d{6}_\d|data_\d+\.)/;
const MARKER = /^_vecferry-([\da-f]{16}-[\da-f]{12})(\..+)\.(pending|replaces)$/;

/** Later runs sort after earlier ones. It ends with the job's id. */
export function newRunId(jobId: string): string {
  return `${Date.now().toString(16).padStart(12, '0')}${randomBytes(2).toString('hex')}-${jobId}`;
}

export function partName(run: string, index: number, extension: string): string {
  return `vecferry-${run}-${String(index).padStart(5, '0')}${extension}`;
}

/** While `pending` exists, this run's parts are void. Once it is gone, `replaces` makes all other runs' parts void. */
export function markerName(run: string, extension: string, kind: 'pending' | 'replaces'): string {
  return `_vecferry-${run}${extension}.${kind}`;
}

/** `.csv` and `.csv.gz` are one format, whose files replace one another. */
function formatOf(extension: string): string {
  return extension.split('.')[1];
}

function isInFolder(path: string, folder: string): boolean {
  const prefix = folder === '' || folder === '.' ? '' : `${folder.replace(/\/$/, '')}/`;
  return path.startsWith(prefix) && /^([^/=]+=[^/]*\/)*[^/]+$/.test(path.slice(prefix.length));
}

/**
 * Whether a data file is named like a part of a table, by any writer. False for a file that merely lies in the
 * folder.
 */
export function isTablePart(relative: string): boolean {
  const isPartitioned = relative.includes('/');
  return isInFolder(relative, '') && (isPartitioned || PART.test(relative) || OTHERS_PART.test(relative));
}

/** The run that wrote a file into `folder` or a partition of it, if one did, in the format of `extension`. */
export function runOfPart(path: string, folder: string, extension: string): string | undefined {
  const match = PART.exec(posix.basename(path));
  return match && isInFolder(path, folder) && formatOf(match[2]) === formatOf(extension)
    ? match[1]
    : undefined;
}

interface Marker {
  readonly path: string;
  readonly run: string;
  readonly extension: string;
  readonly kind: string;
}

export function markersIn(paths: readonly string[]): Marker[] {
  return paths.flatMap((path) => {
    const match = MARKER.exec(posix.basename(path));
    return match ? { path, run: match[1], extension: match[2], kind: match[3] } : [];
  });
}

/** Whether a file belongs to a run that was not committed, or was replaced by one that was. */
export function isVoid(path: string, markers: readonly Marker[]): boolean {
  const isPending = (run: string): boolean =>
    markers.some((other) => other.run === run && other.kind === 'pending');
  return markers.some((marker) => {
    const run = runOfPart(path, posix.dirname(marker.path), marker.extension);
    return run !== undefined && (isPending(marker.run) ? run === marker.run : run !== marker.run);
  });
}
