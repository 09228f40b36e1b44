// A set of files, in any format, as a source.
import { createHash } from 'node:crypto';
import { type Field, Schema } from '../core/arrow.js';
import { forEachLimited } from '../core/async/concurrency.js';
import { columnNamed, makeBatch } from '../core/columnar/batch.js';
import { plainBatch, plainSchema } from '../core/columnar/plain.js';
import { asChecked, type CheckedBatch } from '../core/contracts/bad-rows.js';
import type { RunContext } from '../core/contracts/context.js';
import type { JsonValue } from '../core/contracts/json.js';
import { type Seal, selectFields, type Source } from '../core/contracts/source.js';
import { formatCount } from '../core/text/units.js';
import { type FileAddress, overStore } from '../storage/address.js';
import { joinPath, readChunks, type Store, type StoredFile } from '../storage/store.js';
import { withColumnSpec } from '../store/spec/column-spec.js';
import { recordedMetrics, uniteSpecs } from './file-specs.js';
import { type FileSet, findFiles, NoFiles, tableFiles } from './find.js';
import type { DataFile, FileRows, InputFormat } from './format.js';
import { partitionValues } from './hive.js';
import type { FileSourceOptions } from './options.js';
import { partName } from './parts.js';
import { orFromPath, originColumns, partitionColumns } from './path-columns.js';
import { folderSeals } from './seals.js';
import { readTableMetadata } from './table-metadata.js';

export type FileSplit = { readonly file: number; readonly part: JsonValue };

export function dataFile(store: Store, file: StoredFile): DataFile {
  return {
    display: store.display(file.path),
    size: file.size,
    read: (start, end) => store.read(file, start, end),
    chunks: () => readChunks(store, file),
  };
}

export function formatFiles(count: number): string {
  return count === 1 ? '1 file' : `${formatCount(count)} files`;
}

export function snapshotIdOf(files: readonly StoredFile[]): string | undefined {
  // A JSON array, in pieces: millions of files would not fit in one string.
  const listing = createHash('sha256').update('[');
  files.forEach(({ path, size, version, stamp }, place) =>
    listing.update((place > 0 ? ',' : '') + JSON.stringify([path, size, version, stamp])),
  );
  const id = listing.update(']').digest('hex').slice(0, 32);
  return files.every(({ version }) => version !== '') ? id : undefined;
}

/** The `place` of a target that writes parts into a folder: a made-up part name that stands for all of its parts. */
export async function folderPlace(store: Store, folder: string, extension: string): Promise<string> {
  return joinPath(await store.place(folder), partName('0'.repeat(16), 0, extension));
}

/** Builds `Source.includes`, which tells whether this source would read what a target writes at a place. */
async function inclusionTest(set: FileSet, store: Store): Promise<(place: string) => boolean> {
  const root = joinPath(await store.place(set.root), '');
  const places = new Set(await Promise.all(set.files.map(({ path }) => store.place(path))));
  const isPartOf = (place: string): boolean => {
    const folder = /^(.*\/)vecferry-0{16}-/s.exec(place)?.[1];
    return (
      folder !== undefined &&
      [...places].some((path) => path.startsWith(folder) && /\/vecferry-[^/]+$/.test(path))
    );
  };
  return (place) =>
    places.has(place) || (place.startsWith(root) && set.takes(place.slice(root.length))) || isPartOf(place);
}

/** `written` is as in `ReadRequest`. The source does not close the store. */
export async function readFileSet(
  set: FileSet,
  store: Store,
  format: Pick<InputFormat, 'open'>,
  options: Partial<FileSourceOptions>,
  written?: Schema,
): Promise<Omit<Source<FileSplit>, 'close'> & Pick<FileRows, 'specs'>> {
  const { files } = set;
  const where = store.display(files.length === 1 ? files[0].path : set.root);
  const dataFiles = files.map((file) => dataFile(store, file));
  const rows = await format.open(dataFiles, { columns: options.columns, written });
  const table = readTableMetadata(rows.schema, where);
  const known = written?.fields ?? table.partitions.map(({ field }) => field);
  const partitioned =
    options.hive_partitions === false ? files.map((file) => ({ ...file, relative: '' })) : files;
  const partitions = partitionColumns(partitioned, rows.schema, known);
  const all = [...rows.schema.fields];
  const placeOf = ({ name }: Field): number =>
    table.partitions.find(({ field }) => field.name === name)?.place ?? Number.MAX_SAFE_INTEGER;
  for (const field of partitions.map((column) => column.field).sort((a, b) => placeOf(a) - placeOf(b))) {
    all.splice(placeOf(field), 0, field);
  }
  const origins = originColumns(files, options, all);
  const originFields = origins.map(({ field }) => field);
  const spec = rows.specs && uniteSpecs(rows.specs);
  const described = spec ? all.map((field) => withColumnSpec(field, spec.get(field.name))) : all;
  const selected = selectFields([...described, ...originFields], options.columns, where);
  const schema = new Schema([...new Set([...selected, ...originFields])], table.metadata);

  const fromPath = new Map([...partitions, ...origins].map((column) => [column.field.name, column]));
  const stored = schema.fields.filter(({ name }) => !fromPath.has(name));
  const plain = plainSchema(schema);
  const { parquet: readable } = rows;
  // A column that the files hold may still take its value from their paths; see orFromPath.
  const inPaths = new Set(
    readable ? partitioned.flatMap(({ relative }) => [...partitionValues(relative).keys()]) : [],
  );
  const parquet = readable && {
    files: files.map((file, index) => ({
      ...dataFiles[index],
      url: store.display(file.path),
      rows: readable.rows[index],
    })),
    stored: new Set([...readable.stored].filter((name) => !inPaths.has(name))),
    fromPaths: new Map([...fromPath].map(([name, { texts }]) => [name, texts])),
    endpoint: options.s3?.endpoint,
  };
  return {
    schema,
    specs: rows.specs,
    key: rows.key ?? table.key,
    snapshot: formatFiles(files.length),
    snapshotId: snapshotIdOf(files),
    rowCount: rows.rowCount,
    knownBadRows: rows.knownBadRows,
    parallelSplits: rows.parallelSplits,
    parquet,
    inference: rows.inferred && {
      columns: rows.inferred,
      readAs(fields) {
        const wanted = new Map(fields.map((field) => [field.name, field]));
        const retyped = rows.schema.fields.map((field) => wanted.get(field.name) ?? field);
        const open = (): Promise<FileRows> => Promise.resolve({ ...rows, schema: new Schema(retyped) });
        return readFileSet(set, store, { open }, { ...options, columns: [...wanted.keys()] });
      },
    },
    includes: await inclusionTest(set, store),
    async *splits(): AsyncGenerator<FileSplit> {
      for (const file of files.keys()) {
        for await (const part of rows.parts(file)) {
          yield { file, part };
        }
      }
    },
    async *read({ file, part }: FileSplit): AsyncGenerator<CheckedBatch> {
      // A format counts rows by their values, so it is asked for one column at least.
      const wanted = stored.length > 0 ? stored : rows.schema.fields.slice(0, 1);
      for await (const given of rows.read(file, part, wanted)) {
        const { batch, badRows } = asChecked(given);
        const own = plainBatch(batch, plainSchema(batch.schema));
        const columns = plain.fields.map(
          (field) =>
            fromPath.get(field.name)?.of(file, own.numRows) ??
            orFromPath(field, partitioned[file], columnNamed(own, field.name)),
        );
        const fields = plain.fields.map(
          (field) => own.schema.fields.find(({ name }) => name === field.name) ?? field,
        );
        yield { batch: makeBatch(new Schema(fields), own.numRows, columns), badRows };
      }
    },
  };
}

async function fileSeals({ files }: FileSet, store: Store, format: InputFormat): Promise<Seal[]> {
  const seals: Seal[] = [];
  await forEachLimited(format.brokenSeal ? files : [], async (file, index) => {
    seals[index] = { name: file.relative, broken: await format.brokenSeal?.(dataFile(store, file)) };
  });
  return seals;
}

export function openFileSource(
  address: FileAddress,
  options: FileSourceOptions,
  context: RunContext,
  format: InputFormat,
): Promise<Source> {
  return overStore(address, options.s3, context, async (store) => {
    const set = await findFiles(address, store, tableFiles(format), context).catch(async (error: unknown) => {
      // The folder may be empty because its writer has only begun. `folderSeals` then throws an error that says so.
      if (error instanceof NoFiles) {
        await folderSeals(error.set, store);
      }
      throw error;
    });
    const ofFolders = await folderSeals(set, store);
    const { specs = [], ...source } = await readFileSet(set, store, format, options);
    for (const { name } of source.schema.fields) {
      const metrics = recordedMetrics(specs, name);
      if (metrics.length > 1) {
        context.warn(
          `the files of ${address.display} record ${metrics.join(' and ')} as the metric of "${name}", so it has none; ` +
            'a target that is searched takes one from target.metric',
        );
      }
    }
    const seals = [...ofFolders, ...(await fileSeals(set, store, format))];
    return { ...source, seals, close: () => store.close() };
  });
}
