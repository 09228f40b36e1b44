// Finds the data files that a path, a folder or a glob names.
import { posix } from 'node:path';
import type { RunContext } from '../core/contracts/context.js';
import { invalid, VecferryError } from '../core/errors.js';
import { didYouMean } from '../core/text/suggest.js';
import { formatCount } from '../core/text/units.js';
import type { FileAddress } from '../storage/address.js';
import { joinPath, listAll, type Store, type StoredFile } from '../storage/store.js';
import { isVoid, markersIn } from './parts.js';

/** Table formats whose folders also hold deleted and replaced rows. Only their logs tell which files are live. */
const TABLE_FORMATS = [
  [/(^|\/)_delta_log\//, 'a Delta Lake'],
  [/(^|\/)\.hoodie\//, 'a Hudi'],
  [/(^|\/)metadata\/[^/]+\.metadata\.json$/, 'an Iceberg'],
] as const;

/** Hive and Hadoop, and Spark for a Hive table, write parts whose names do not tell their format. */
const BARE_PART = /(^|\/)(part-(\w-)?\d+[\w-]*(\.c\d+)?|\d{6}_\d+\w*)(\.gz)?$/;
/** The codecs that Spark has for text, apart from gzip. */
const PACKED = /\.(bz2|deflate|lz4|snappy|xz|zst)$/;

export interface FoundFile extends StoredFile {
  /** From the folder that was named, or from the glob's first wildcard. */
  readonly relative: string;
}

export interface FileSet {
  /** In natural order. */
  readonly files: readonly FoundFile[];
  /** Where the relative paths start. */
  readonly root: string;
  /** Whether a file at this relative path would be one of them. */
  takes(relative: string): boolean;
  /** How many other files the folder holds, hidden ones too. A glob skips none. */
  readonly skipped?: number;
  /** For a folder or a glob: all that was seen under the root, hidden files too. */
  readonly listed?: readonly FoundFile[];
}

/** Which files of a folder hold rows. */
export interface FileKind {
  /** In lower case. */
  readonly extensions: readonly string[];
  /** For messages. Default: the first extension. */
  readonly name?: string;
  /** Whether parts with no ending count too. */
  readonly takesBareParts?: boolean;
  /** Files that are skipped with no warning. Default: those that Spark skips. */
  readonly hides?: (relative: string) => boolean;
}

export class NoFiles extends VecferryError {
  /** `set` is the empty one that was found. */
  constructor(
    message: string,
    hint: string | undefined,
    readonly set: FileSet,
  ) {
    super('invalid', message, { hint });
  }
}

/** As in Spark: `_SUCCESS`, `_temporary/` and `.part.crc` are not data, and `_day=1/` is. */
function isHidden(relative: string): boolean {
  return relative
    .split('/')
    .some((name) => name.startsWith('.') || (name.startsWith('_') && !name.includes('=')));
}

/** The files that hold a table in one format. */
export function tableFiles({ extensions }: Pick<FileKind, 'extensions'>): FileKind {
  return { extensions, takesBareParts: true };
}

/** An empty extension stands for names that have none. */
function isOfKind(path: string, { extensions, takesBareParts }: FileKind): boolean {
  const name = posix.basename(path).toLowerCase();
  return (
    extensions.some((extension) => (extension === '' ? !name.includes('.') : name.endsWith(extension))) ||
    (takesBareParts === true && BARE_PART.test(name))
  );
}

function inNaturalOrder(files: readonly FoundFile[]): FoundFile[] {
  const rank = ({ relative }: FoundFile): string =>
    relative.replace(/\d+/g, (digits) => digits.padStart(20, '0'));
  return files
    .map((file) => [rank(file), file] as const)
    .sort(([a], [b]) => Number(a > b) - Number(a < b))
    .map(([, file]) => file);
}

/** All files under a folder, hidden ones too, without those of a run that was not committed. */
export async function listFolder(store: Store, root: string, depth?: number): Promise<FoundFile[]> {
  const listed = await listAll(store, root, depth);
  const markers = markersIn(listed.map(({ path }) => path));
  const start = joinPath(root, '').length;
  return inNaturalOrder(
    listed
      .filter(({ path }) => !isVoid(path, markers))
      .map((file) => Object.assign(file, { relative: file.path.slice(start) })),
  );
}

export function folderSet(root: string, listed: readonly FoundFile[], kind: FileKind): FileSet {
  const { hides = isHidden } = kind;
  const takes = (relative: string): boolean => !hides(relative) && isOfKind(relative, kind);
  const files = listed.filter(({ relative }) => takes(relative));
  return { root, takes, files, listed, skipped: listed.length - files.length };
}

export function singleSet(file: StoredFile): FileSet {
  const name = posix.basename(file.path);
  const root = file.path.slice(0, -name.length);
  return { root, takes: (other) => other === name, files: [{ ...file, relative: name }] };
}

function warnOfSkipped(skipped: readonly FoundFile[], why: string, { warn }: RunContext): void {
  if (skipped.length > 0) {
    const others = skipped.length > 1 ? ` and ${formatCount(skipped.length - 1)} more` : '';
    warn(`skipped ${skipped[0].relative}${others}: ${why}`);
  }
}

async function findByGlob(
  { path }: FileAddress,
  pattern: string,
  store: Store,
  kind: FileKind,
  context: RunContext,
): Promise<FileSet> {
  const { hides = isHidden } = kind;
  const { default: picomatch } = await import('picomatch');
  const root = path.slice(0, -pattern.length);
  const matcher = (nocase: boolean): ((relative: string) => boolean) => {
    const settings = { nocase, nonegate: true, noextglob: true };
    const literalGroups = pattern.replace(/[()|]/g, '\\$&');
    const asFile = picomatch(literalGroups, settings);
    const asFolder = picomatch(`${literalGroups}/**/*`, settings);
    return (relative) =>
      !hides(relative) && (asFile(relative) || (asFolder(relative) && isOfKind(relative, kind)));
  };
  const [takes, takesAnyCase] = [matcher(false), matcher(true)];
  // `*.csv` must not walk the whole tree, but `*.parquet` may name only folders that Spark wrote.
  const isShallow = !pattern.includes('**') && /\.\w+$/.test(pattern);
  let listed = isShallow ? await listFolder(store, root, pattern.split('/').length) : [];
  listed = listed.some(({ relative }) => takes(relative)) ? listed : await listFolder(store, root);
  const nearMisses = listed.filter(({ relative }) => !takes(relative) && takesAnyCase(relative));
  warnOfSkipped(nearMisses, `the letter case is not that of ${pattern}`, context);
  return { root, takes, listed, files: listed.filter(({ relative }) => takes(relative)) };
}

async function nothingAt(address: FileAddress, store: Store, set: FileSet): Promise<Error> {
  const { path, display, pattern } = address;
  const hint = 'check the path; in a job file it starts at that file';
  if (pattern !== undefined) {
    return new NoFiles(`no file matches ${display}`, hint, set);
  }
  const beside = await listAll(store, posix.dirname(path), 1).catch(() => []);
  const names = beside.map((file) => posix.basename(file.path));
  return new NoFiles(`there is no file at ${display}${didYouMean(posix.basename(path), names)}`, hint, set);
}

/** A name is taken as it is before it is tried as a glob. Throws when there is no file to read. */
export async function findFiles(
  address: FileAddress,
  store: Store,
  kind: FileKind,
  context: RunContext,
): Promise<FileSet> {
  const { name = kind.extensions[0], hides = isHidden } = kind;
  const { path, pattern, display } = address;
  const file = address.isFolder ? undefined : await store.stat(path);
  if (file) {
    return singleSet(file);
  }
  const listed = await listFolder(store, path);
  const table = TABLE_FORMATS.find(([mark]) => listed.some(({ relative }) => mark.test(relative)));
  if (table) {
    throw invalid(
      `${display} is ${table[1]} table, whose files also hold deleted and replaced rows`,
      'export the table first, or name its files with a glob if all of them are live',
    );
  }
  const set =
    listed.length === 0 && pattern !== undefined
      ? await findByGlob(address, pattern, store, kind, context)
      : folderSet(path, listed, kind);
  const strays = listed.filter(({ relative }) => !hides(relative) && !set.takes(relative));
  const packed = strays.find(
    ({ relative }) => PACKED.test(relative) && set.takes(relative.replace(PACKED, '')),
  );
  if (packed && kind.takesBareParts) {
    throw invalid(
      `${store.display(packed.path)} holds rows, compressed in a way that vecferry cannot read`,
      'unpack it, or name the other files with a glob',
    );
  }
  if (set.files.length === 0) {
    const ending = posix.extname(strays.at(0)?.path ?? '');
    const hint =
      ending === '.lance'
        ? 'these are files of Lance: give the table to vecferry sync, with no prefix'
        : `name its files with a glob, such as *${ending}`;
    throw listed.length > 0
      ? new NoFiles(`${display} holds no ${name} file`, strays.length > 0 ? hint : undefined, set)
      : await nothingAt(address, store, set);
  }
  warnOfSkipped(strays, `not ${/^[aeiou]/.test(name) ? 'an' : 'a'} ${name} file`, context);
  return set;
}
