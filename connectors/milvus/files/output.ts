// Plans import files without a server. Their columns are designed and checked as those of a new collection are.
import type { CheckedBatch, Field, FileRows, OutputPlan, TargetInput } from 'vecferry/connector';
import { asChecked, makeBatch, planColumns, Schema, storedSchema } from 'vecferry/connector';
import { targetOptions } from '../options.js';
import { jobColumns } from '../read/read-back.js';
import { DEFAULT_PARTITION } from '../schema/collection.js';
import { readDescription } from '../schema/description.js';
import { designCollection } from '../schema/design.js';
import { SpecCopier } from '../schema/spec-copier.js';
import { describeServer } from '../server/features.js';
import { checkColumnNames, mapColumns } from '../write/map-columns.js';
import type { Mapping } from '../write/mapping.js';
import type { ImportFileOptions } from './options.js';

/** What messages call the collection. */
const NAME = 'collection';

export function mapToFiles(
  given: TargetInput,
  { types, nulls, dynamic, milvus_version }: ImportFileOptions,
): Mapping {
  const server = describeServer(milvus_version ?? 'newest');
  // Milvus has no composite keys, and a file needs no key at all.
  const input = { ...given, key: given.key?.length === 1 ? given.key : undefined };
  const options = { ...targetOptions.parse({}), types, nulls };
  checkColumnNames(input, options);
  const sourceSpec = readDescription(input.schema);
  const copier = sourceSpec && new SpecCopier(sourceSpec.collection, server);
  // The files may be bound for a collection that holds decimals and times as text.
  const designed = designCollection(NAME, input, options, server, () => true, copier);
  const collection = { ...designed, isDynamic: dynamic ?? designed.isDynamic };
  // An import names one partition for a whole file.
  return mapColumns(input, collection, { ...options, partition: DEFAULT_PARTITION }, server);
}

export function planFiles(mapping: Mapping): Pick<OutputPlan, 'columns' | 'warnings' | 'convert'> {
  return { ...planColumns(mapping, mapping.key && [mapping.key.name]), warnings: [] };
}

/** Turns files' rows, which hold the fields in stored form, into converted batches. */
export function asConverted(rows: FileRows<number>, mapping: Mapping): FileRows<number> {
  const schema = storedSchema(mapping);
  return {
    ...rows,
    schema,
    async *read(file: number, part: number, wanted: readonly Field[]): AsyncGenerator<CheckedBatch> {
      const places = wanted.map(({ name }) => schema.fields.findIndex((field) => field.name === name));
      for await (const given of rows.read(file, part, rows.schema.fields)) {
        const { batch, badRows } = asChecked(given);
        const columns = jobColumns(batch, mapping, undefined);
        const picked = places.map((place) => columns[place]);
        yield { batch: makeBatch(new Schema([...wanted]), batch.numRows, picked), badRows };
      }
    },
  };
}
