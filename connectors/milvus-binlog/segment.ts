// A collection as it lies in storage: its segments, and the files of each.
import { type StoredFile, VecferryError } from 'vecferry/connector';
import type { Description } from '../milvus/server/catalog.js';
import type { Server } from '../milvus/server/features.js';
import { unreadable } from './errors.js';
import type { Expiry } from './expiry.js';

/** The partition of an L0 segment whose deletes apply to all. */
export const EVERY_PARTITION = '-1';
const NEWEST_STORAGE = 2;

/** IDs are in decimal. */
export interface Segment {
  readonly id: string;
  readonly partition: string;
  /** The rows as Milvus counts them, deleted ones included. */
  readonly rows: number;
  /** The segment counts only for its deletes, which apply to the other segments of its partition. */
  readonly isL0: boolean;
  /** Each lies in a folder that is named for its field in storage v1, and for a group of fields in v2. */
  readonly insertLogs: readonly StoredFile[];
  readonly deltaLogs: readonly StoredFile[];
}

/** What a server or a backup says of a collection. The files alone do not tell it. */
export interface StoredCollection extends Expiry {
  readonly spec: Description;
  readonly server: Server;
  /** The fields' IDs by name. Milvus does not tell that of `$meta`. */
  readonly fieldIds: ReadonlyMap<string, string>;
  /** The partitions' names by ID. The segments of any other partition were dropped with it. */
  readonly partitionNames: ReadonlyMap<string, string>;
  readonly segments: readonly Segment[];
  /** Rows and deletes with a later timestamp are left out. */
  readonly until?: bigint | undefined;
  /** What to do when the files are not those that Milvus counted. */
  readonly remedy: string;
}

/** The files that hold the same rows, by folder. */
export type ChunkFiles = ReadonlyMap<string, StoredFile>;

/** Orders IDs by their value. */
export function compareIds(one: string, other: string): number {
  return one.length - other.length || Number(one > other) - Number(one < other);
}

export function isLog({ path }: StoredFile): boolean {
  return /\/\d+$/.test(path);
}

export function checkStorageVersion(version: number, segment: string, where: string): void {
  if (version > NEWEST_STORAGE) {
    throw unreadable(`segment ${segment} of ${where}`, `in storage v${version}`);
  }
}

/** From 2.6, a field can be added to a collection that has rows. */
export function isSince26({ name }: Server): boolean {
  return !/^Milvus 2\.[0-5]\b/.test(name);
}

/** The error for a segment whose files are not those that Milvus counted. */
export function mismatch(stored: StoredCollection, { id }: Segment, fault: string): VecferryError {
  const message = `segment ${id} of ${stored.spec.collection.name} ${fault}`;
  return new VecferryError('stopped', message, { hint: stored.remedy });
}

/** A segment's chunks, oldest first. A folder with fewer files than the others lacks the earliest. */
export function chunksOf({ insertLogs }: Segment): ChunkFiles[] {
  const partOf = ({ path }: StoredFile, place: number): string => path.split('/').at(place) ?? '';
  const newestFirst = insertLogs.toSorted((one, other) => compareIds(partOf(other, -1), partOf(one, -1)));
  const counts = new Map<string, number>();
  const chunks: Map<string, StoredFile>[] = [];
  for (const file of newestFirst) {
    const folder = partOf(file, -2);
    const place = counts.get(folder) ?? 0;
    counts.set(folder, place + 1);
    (chunks[place] ??= new Map()).set(folder, file);
  }
  return chunks.reverse();
}
