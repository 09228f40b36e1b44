// Reads and writes a set's manifest in `_vecferry/`: its spec, its files, and the keys and places of each shard's rows.
import { invalid } from '../../src/core/errors.js';
import * as z from '../../src/core/zod.js';
import { isValidJson } from '../../src/formats/json/split.js';
import { joinPath, putFile, type Store } from '../../src/storage/store.js';
import { DETAILS, ENCODINGS, FORMATS, type Split, SPLITS } from './options.js';
import type { Slot } from './sample.js';

export const MANIFEST = '_vecferry/set.json';
export const PREVIEW = 'preview.html';
const FORMAT = 1;

/** The names that a run may write, images aside. No other is ever removed, whatever a manifest lists. */
const OWN_NAMES = [
  /^(_vecferry\/(set\.json|[01]-\d+\.idx)|preview\.html|README\.md|dataset_info\.json)$/,
  /^((train|validation|data)\/)?(train|validation)(-\d+(-of-\d+)?)?\.(jsonl?|tar|parquet)$/,
];

const ownName = z.string().refine(isOwnName);

const layout = z.object({
  format: z.enum(FORMATS),
  image_encoding: z.enum(ENCODINGS),
  /** Types as `types:` takes them. */
  key: z.array(z.object({ name: z.string(), type: z.string() })),
  images: z.array(z.string()),
  /** The prompt's template places no `<image>`, so the format puts them where it wants them. */
  adds_tokens: z.boolean(),
  /** For webdataset: the file extension of all its images. */
  extension: z.string().optional(),
  detail: z.enum(DETAILS).optional(),
});

const shard = z.object({
  split: z.enum(SPLITS),
  name: ownName,
  index: ownName,
  rows: z.number().int().nonnegative(),
  bytes: z.number().int().nonnegative(),
});

const manifest = z.object({
  format: z.literal(FORMAT),
  /** All but the images and the manifest. */
  files: z.array(ownName),
  /** Absent while a run swaps the files, which are then both the old and the new. */
  set: z.object({ layout, shards: z.array(shard) }).optional(),
});

/** What decides how a set's samples are encoded. */
export type SetSpec = z.output<typeof layout>;
export type Shard = z.output<typeof shard>;
export type SetManifest = Omit<z.output<typeof manifest>, 'format'>;
export type WholeSet = NonNullable<SetManifest['set']>;

/** One line of a shard's index. A row of a Parquet file has no bytes of its own, and gives zeros. */
export type IndexLine = readonly [
  key: readonly string[],
  slots: readonly Slot[],
  start: number,
  length: number,
];

export function isOwnName(name: string): boolean {
  return OWN_NAMES.some((pattern) => pattern.test(name));
}

/** The name of a shard's index. It avoids the split's name, by which `datasets` would take the file for data. */
export function indexName(split: Split, number: number): string {
  return `_vecferry/${SPLITS.indexOf(split)}-${String(number).padStart(5, '0')}.idx`;
}

export function writeManifest(store: Store, folder: string, content: SetManifest): Promise<void> {
  const text = `${JSON.stringify({ format: FORMAT, ...content }, null, 2)}\n`;
  return putFile(store, joinPath(folder, MANIFEST), Buffer.from(text));
}

/** Undefined where there is no set. */
export async function readManifest(store: Store, folder: string): Promise<SetManifest | undefined> {
  const file = await store.stat(joinPath(folder, MANIFEST));
  if (!file) {
    return undefined;
  }
  const text = String(await store.read(file, 0, file.size));
  const given = (isValidJson(text) ? JSON.parse(text) : null) as { format?: unknown } | null;
  if (Number(given?.format) > FORMAT) {
    throw invalid(`${store.display(folder)} was written by a later vecferry`, 'upgrade vecferry');
  }
  const { data } = manifest.safeParse(given);
  if (!data) {
    throw invalid(`${store.display(file.path)} is damaged`, "remove the set's folder, and build it again");
  }
  return data;
}
