// A version's manifest file. The field numbers are those of Lance's table.proto and file.proto.
import { hash } from 'node:crypto';
import { joinPath } from 'vecferry/connector';
import { Message } from './message.js';

export const MANIFEST = {
  fields: 1,
  fragments: 2,
  version: 3,
  auxiliaryAt: 4,
  schemaMetadata: 5,
  indexesAt: 6,
  timestamp: 7,
  tag: 8,
  readerFlags: 9,
  writerFlags: 10,
  maxFragmentId: 11,
  transactionFile: 12,
  writer: 13,
  nextRowId: 14,
  dataFormat: 15,
  config: 16,
  basePaths: 18,
  tableMetadata: 19,
  oldTransactionAt: 21,
  transactionAt: 23,
} as const;
export const FIELD = { name: 2, id: 3, parent: 4, logicalType: 5, metadata: 10 } as const;
export const FRAGMENT = {
  id: 1,
  files: 2,
  deletions: 3,
  rows: 4,
  rowIds: 5,
  updatedAt: 7,
  createdAt: 9,
} as const;
export const DATA_FILE = { path: 1, fields: 2, columns: 3, size: 6, base: 7, metadataSize: 8 } as const;
const BASE_PATH = { id: 1, isTable: 3, path: 4 } as const;
export const DELETIONS = { readVersion: 2, id: 3, rows: 4 } as const;
const INDEX = { fields: 2, name: 3 } as const;

const LAST_NUMBER = 2n ** 64n - 1n;
const FOOTER_BYTES = 16;
const FOOTER_END = Buffer.from('\0\0\x02\0LANC', 'latin1');

export interface Manifest {
  readonly message: Message;
  /** The list of indexes, which stands apart in the file. */
  readonly indexes: Buffer | undefined;
  /** Newer tables name their versions down from 2^64 - 1, so that the latest is listed first. */
  readonly countsDown: boolean;
}

export function manifestName(version: number, countsDown: boolean): string {
  return `_versions/${countsDown ? LAST_NUMBER - BigInt(version) : version}.manifest`;
}

/** The reverse of `manifestName`. Undefined for any other file, and for a detached version, whose name starts with `d`. */
export function parseManifestPath(path: string): { number: number; countsDown: boolean } | undefined {
  const digits = /\/(\d+)\.manifest$/.exec(path)?.[1];
  if (digits === undefined) {
    return undefined;
  }
  const countsDown = digits.length === String(LAST_NUMBER).length;
  return { number: Number(countsDown ? LAST_NUMBER - BigInt(digits) : digits), countsDown };
}

export function decodeManifest(bytes: Buffer, countsDown: boolean): Manifest {
  const sectionAt = (at: number): Buffer => bytes.subarray(at + 4, at + 4 + bytes.readUInt32LE(at));
  const message = Message.decode(sectionAt(Number(bytes.readBigUInt64LE(bytes.length - FOOTER_BYTES))));
  const indexes = message.has(MANIFEST.indexesAt) ? sectionAt(message.number(MANIFEST.indexesAt)) : undefined;
  return { message, indexes, countsDown };
}

export function encodeManifest({ message, indexes }: Manifest): Buffer {
  const section = (bytes: Buffer): Buffer => {
    const length = Buffer.alloc(4);
    length.writeUInt32LE(bytes.length);
    return Buffer.concat([length, bytes]);
  };
  const start = indexes ? section(indexes) : Buffer.alloc(0);
  const position = Buffer.alloc(8);
  position.writeBigUInt64LE(BigInt(start.length));
  const placed = message.with({ [MANIFEST.indexesAt]: indexes && 0 });
  return Buffer.concat([start, section(placed.encode()), position, FOOTER_END]);
}

/** The version's indexes, whether or not the binding can open them. */
export function indexEntries({ indexes }: Manifest): { name: string; fieldId: number }[] {
  const entries = indexes ? Message.decode(indexes).messages(1) : [];
  return entries.map((entry) => ({ name: entry.text(INDEX.name), fieldId: entry.numbers(INDEX.fields)[0] }));
}

/** A branch numbers its own versions, and keeps their files in a folder of its own. */
export function branchPrefix(branch: string | undefined): string {
  return branch === undefined ? '' : `tree/${branch}/`;
}

/** The format of the data files, such as `2.1`. Tables from before 2.0 may name none. */
export function fileFormatOf({ message }: Manifest): string {
  return message.message(MANIFEST.dataFormat).text(2) || '0.1';
}

export function isLegacy(manifest: Manifest): boolean {
  return fileFormatOf(manifest) === '0.1';
}

/**
 * Tells a version from any other, which its number cannot: a table that is made again starts at 1. A manifest holds the
 * time of its commit, and the random names of its data files and its transaction.
 */
export function manifestDigest({ message }: Manifest): string {
  return hash('sha256', message.encode(), 'base64url').slice(0, 22);
}

/** The fields at every depth, each with its names from the top down. Parents are listed before their children. */
export function fieldsOf({ message }: Manifest): { id: number; path: string[]; type: string }[] {
  const paths = new Map<number, string[]>();
  return message.messages(MANIFEST.fields).map((field) => {
    const id = field.number(FIELD.id);
    const path = [...(paths.get(field.number(FIELD.parent)) ?? []), field.text(FIELD.name)];
    paths.set(id, path);
    return { id, path, type: field.text(FIELD.logicalType) };
  });
}

/** Each field's id, by the JSON of its path. */
export function fieldIds(manifest: Manifest): Map<string, number> {
  return new Map(fieldsOf(manifest).map(({ id, path }) => [JSON.stringify(path), id]));
}

/** By their ids, in the order of a scan. */
export function fragmentsOf({ message }: Manifest): Map<number, Message> {
  return new Map(message.messages(MANIFEST.fragments).map((one) => [one.number(FRAGMENT.id), one]));
}

/**
 * Gives a function that names a data file's folder, by its path or URL, if a shallow clone or a branch shares the file
 * or it lies outside the table.
 */
export function baseFinder({ message }: Manifest): (file: Message) => string | undefined {
  const bases = new Map(
    message.messages(MANIFEST.basePaths).map((base) => {
      const path = base.text(BASE_PATH.path);
      return [base.number(BASE_PATH.id), base.number(BASE_PATH.isTable) ? joinPath(path, 'data') : path];
    }),
  );
  return (file) => (file.has(DATA_FILE.base) ? bases.get(file.number(DATA_FILE.base)) : undefined);
}
