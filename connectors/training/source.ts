// A set that vecferry wrote, as rows again: the key, the two texts, the split, and a column for each image.
import { Schema } from '../../src/core/arrow.js';
import { batchBytes, makeBatch, namesOf, selectColumns } from '../../src/core/columnar/batch.js';
import type { CheckedBatch } from '../../src/core/contracts/bad-rows.js';
import type { RunContext } from '../../src/core/contracts/context.js';
import { accessByPlace, columnsSchema } from '../../src/core/contracts/row-access.js';
import { selectFields, type Source } from '../../src/core/contracts/source.js';
import { failed, invalid } from '../../src/core/errors.js';
import { snapshotIdOf } from '../../src/files/source.js';
import { type FileAddress, overStore } from '../../src/storage/address.js';
import { joinPath, type Store } from '../../src/storage/store.js';
import { MANIFEST, readManifest, type SetManifest, type WholeSet } from './manifest.js';
import type { SourceOptions } from './options.js';
import { SetReader } from './reader.js';

const BATCH_BYTES = 4 << 20;
const MOST_ROWS = 1024;

/** A set's place is that of an image inside it, so that an `images:` source which would read the set is seen to overlap. */
export async function placeOf(store: Store, folder: string): Promise<string> {
  return joinPath(await store.place(folder), 'images/00/0.jpg');
}

export function wholeSet(manifest: SetManifest | undefined, display: string): WholeSet {
  if (!manifest) {
    throw invalid(`${display} is not a set that vecferry wrote: it has no ${MANIFEST}`, 'check the path');
  }
  if (!manifest.set) {
    throw failed(
      `a run is replacing the set in ${display}, or was killed while it did`,
      'run that job to its end',
    );
  }
  return manifest.set;
}

/** The rows of one shard, in batches of a few megabytes. */
export async function* readShard(
  reader: SetReader,
  shard: number,
  readsFiles = true,
): AsyncGenerator<CheckedBatch> {
  const { first, rows } = reader.shards[shard];
  for (let done = 0, step = 1; done < rows;) {
    const places = Array.from({ length: Math.min(step, rows - done) }, (_, row) => first + done + row);
    const checked = await reader.take(places, readsFiles);
    done += places.length;
    const fitting = Math.ceil((BATCH_BYTES * places.length) / batchBytes(checked.batch));
    step = Math.min(MOST_ROWS, 2 * step, fitting);
    yield checked;
  }
}

async function sourceIn(
  store: Store,
  { path, display }: FileAddress,
  options: SourceOptions,
): Promise<Source<number>> {
  const set = wholeSet(await readManifest(store, path), display);
  const shards = set.shards.filter(({ split }) => options.split === 'all' || split === options.split);
  if (shards.length === 0 && set.shards.length > 0) {
    throw invalid(`${display} has no ${options.split} split`, `set split to ${set.shards[0].split}`);
  }
  const files = await Promise.all(
    shards.flatMap(({ name, index }) => [name, index].map((one) => store.stat(joinPath(path, one)))),
  );
  const reader = await SetReader.open(store, path, { ...set, shards });
  const { key, images } = reader.columns;
  const schema = new Schema(selectFields(reader.columns.schema.fields, options.columns, display));
  const hasImages = (names: readonly string[]): boolean => names.some((name) => images.includes(name));
  const own = await placeOf(store, path);
  const names = namesOf(schema);
  const take = async (places: readonly number[], columns: readonly string[]): Promise<CheckedBatch> => {
    const wanted = columnsSchema(schema, columns);
    if (columns.length === 0) {
      return { batch: makeBatch(wanted, places.length, []), badRows: new Map() };
    }
    const { batch, badRows } = await reader.take(places, hasImages(columns));
    return { batch: selectColumns(batch, wanted), badRows };
  };
  return {
    schema,
    key: key.length > 0 ? key.map(({ name }) => name) : undefined,
    snapshot: `${set.layout.format}, ${options.split === 'all' ? 'all splits' : options.split}`,
    snapshotId: snapshotIdOf(files.flatMap((file) => file ?? [])),
    rowCount: reader.rows,
    rows: { ...accessByPlace(reader.rows, take), blocks: () => reader.blocks() },
    includes: (place) => place === own,
    splits: () => shards.keys(),
    async *read(shard) {
      for await (const { batch, badRows } of readShard(reader, shard, hasImages(names))) {
        yield { batch: selectColumns(batch, schema), badRows };
      }
    },
    close: () => store.close(),
  };
}

export function openSource(
  address: FileAddress,
  options: SourceOptions,
  context: RunContext,
): Promise<Source<number>> {
  return overStore(address, options.s3, context, (store) => sourceIn(store, address, options));
}
