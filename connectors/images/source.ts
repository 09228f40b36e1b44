// A folder of image files as a source, with one row for each file.
import { type RecordBatch, Schema } from '../../src/core/arrow.js';
import { range } from '../../src/core/collections/range.js';
import { columnNamed } from '../../src/core/columnar/batch.js';
import { bytesReader } from '../../src/core/columnar/column.js';
import type { RunContext } from '../../src/core/contracts/context.js';
import { accessByPlace, columnsSchema } from '../../src/core/contracts/row-access.js';
import { selectFields, type Source } from '../../src/core/contracts/source.js';
import type { Step } from '../../src/core/contracts/step.js';
import { formatCount } from '../../src/core/text/units.js';
import { findFiles } from '../../src/files/find.js';
import { snapshotIdOf } from '../../src/files/source.js';
import { type FileAddress, overStore } from '../../src/storage/address.js';
import { joinPath, type Store } from '../../src/storage/store.js';
import { COLUMNS, DATA, ID, IMAGE_FILES, ImageListing, PATH, VERSION } from './listing.js';
import type { SourceOptions } from './options.js';

const SPLIT_BYTES = 3_800_000;
const SPLIT_FILES = 1024;
/** A split of large files may grow to this, so that they too are fetched side by side. */
const [MOST_BYTES, FILES_A_CONNECTION] = [24 << 20, 2];

/** The first file, and the one after the last. */
type Split = readonly [number, number];

function* splitsOf({ files }: ImageListing, concurrency: number): Generator<Split> {
  for (let start = 0, end = 1; start < files.length; start = end++) {
    let bytes = files.at(start).size;
    const fits = (): boolean =>
      (bytes += files.at(end).size) <=
      (end - start < FILES_A_CONNECTION * concurrency ? MOST_BYTES : SPLIT_BYTES);
    while (end < files.length && end - start < SPLIT_FILES && fits()) {
      end++;
    }
    yield [start, end];
  }
}

/** A step that reads the files which rows of the listing name. */
function loadStep(listing: ImageListing, schema: Schema): Step {
  const placesIn = (batch: RecordBatch): number[] => {
    const read = batch.numRows > 0 ? bytesReader(columnNamed(batch, ID)) : undefined;
    return Array.from({ length: batch.numRows }, (_, row) => listing.placeOf(String(read?.(row))));
  };
  const names = schema.fields.map(({ name }) => name);
  return {
    schema,
    effect: { makes: new Map([[DATA, [PATH, VERSION]]]) },
    apply: (batch) => listing.take(placesIn(batch), names),
  };
}

async function sourceIn(
  store: Store,
  address: FileAddress,
  options: SourceOptions,
  context: RunContext,
): Promise<Source<Split>> {
  const offered = columnsSchema(COLUMNS, [ID, PATH, DATA]).fields;
  const schema = new Schema(selectFields(offered, options.columns, address.display));
  // No closure below may use `found`, which would keep it in memory beside its packed copy.
  const { files: found, ...set } = await findFiles(address, store, IMAGE_FILES, context);
  const listing = new ImageListing(found, store, options, context);
  const { files } = listing;
  const root = joinPath(await store.place(set.root), '');
  const snapshotId = snapshotIdOf(found);
  context.count?.('files_skipped', set.skipped ?? 0);
  context.count?.('files_read', 0);
  const sourceOf = (columns: readonly string[]): Source<Split> => ({
    schema: columnsSchema(COLUMNS, columns),
    key: columns.includes(ID) ? [ID] : undefined,
    snapshot: files.length === 1 ? '1 image' : `${formatCount(files.length)} images`,
    snapshotId,
    rowCount: files.length,
    includes: (place) => place.startsWith(root) && set.takes(place.slice(root.length)),
    splits: () => splitsOf(listing, options.concurrency),
    async *read([start, end]) {
      const places = range(end - start).map((row) => start + row);
      yield listing.take(places, columns);
    },
    close: () => store.close(),
  });
  const names = schema.fields.map(({ name }) => name);
  return {
    ...sourceOf(names),
    rows: accessByPlace(files.length, (places, columns) => listing.take(places, columns)),
    listing: names.includes(DATA)
      ? { source: sourceOf([ID, PATH, VERSION]), load: loadStep(listing, schema) }
      : undefined,
  };
}

export function openSource(
  address: FileAddress,
  options: SourceOptions,
  context: RunContext,
): Promise<Source<Split>> {
  return overStore(address, options.s3, context, (store) => sourceIn(store, address, options, context));
}
