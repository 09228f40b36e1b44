// The description that milvus-backup writes under meta/. It is Go's JSON of protobuf messages: zeros, false and empty
// lists are left out, and IDs are bare numbers beyond 2^53.
import { invalid, joinPath, messageOf, parseExact, type Store, VecferryError, z } from 'vecferry/connector';
import { DEFAULT_DATABASE } from '../milvus/address.js';
import type { FieldSchema } from '../milvus/rpc/messages.js';
import { messageDecoder } from '../milvus/rpc/proto.js';

const REMEDY = 'copy the backup again, or make a new one';
const decodeValue = messageDecoder<NonNullable<FieldSchema['default_value']>>('schema.ValueField');

function orElse<Value>(spec: z.ZodType<Value>, absent: Value): z.ZodType<Value> {
  return spec.nullish().transform((value) => value ?? absent);
}

function list<Item>(item: z.ZodType<Item>): z.ZodType<Item[]> {
  return orElse(z.array(item), []);
}

const text = orElse(z.string(), '');
const flag = orElse(z.boolean(), false);
const count = orElse(z.int().nonnegative(), 0);
// A tool that rounds large numbers writes them with an exponent, and such an ID is refused.
const id = orElse(z.union([z.bigint(), z.int(), z.string().regex(/^-?\d+$/)]).transform(String), '0');
const pairs = list(z.object({ key: text, value: text }));

const fieldSpec = z
  .object({
    fieldID: id,
    name: z.string(),
    description: text,
    data_type: count,
    element_type: count,
    type_params: pairs,
    is_primary_key: flag,
    autoID: flag,
    is_dynamic: flag,
    is_partition_key: flag,
    is_clustering_key: flag,
    nullable: flag,
    is_function_output: flag,
    default_value_base64: text,
    default_value_proto: text,
  })
  .transform(({ default_value_base64: base64, default_value_proto: raw, ...field }): FieldSchema => {
    const bytes = base64 === '' ? Buffer.from(raw) : Buffer.from(base64, 'base64');
    return { ...field, default_value: bytes.length > 0 ? decodeValue(bytes) : null };
  });

const schemaSpec = z.object({
  name: text,
  description: text,
  autoID: flag,
  fields: z.array(fieldSpec),
  enable_dynamic_field: flag,
  properties: pairs,
  functions: list(
    z.object({
      name: text,
      description: text,
      type: count,
      input_field_names: list(z.string()),
      output_field_names: list(z.string()),
      params: pairs,
    }),
  ),
  struct_array_fields: list(z.object({ name: text })),
});

const logs = list(z.object({ fieldID: id, binlogs: list(z.object({ log_path: text, log_id: id })) }));

const segmentSpec = z.object({
  segment_id: id,
  partition_id: id,
  num_of_rows: count,
  is_l0: flag,
  storage_version: count,
  binlogs: logs,
  deltalogs: logs,
});

const partitionSpec = z.object({
  partition_id: id,
  partition_name: z.string(),
  collection_id: id,
  segment_backups: list(segmentSpec),
});

const collectionSpec = z.object({
  collection_id: id,
  db_name: text.transform((name) => name || DEFAULT_DATABASE),
  collection_name: z.string(),
  schema: schemaSpec,
  shards_num: count,
  consistency_level: count,
  properties: pairs,
  aliases: list(z.string()),
  index_infos: list(
    z.object({ field_name: text, index_name: text, params: orElse(z.record(z.string(), z.string()), {}) }),
  ),
  partition_backups: list(partitionSpec),
  l0_segments: list(segmentSpec),
  snapshot_backup: z.unknown().optional(),
});

const backupSpec = z.object({
  name: text,
  state_code: count,
  milvus_version: text,
  collection_backups: list(collectionSpec),
});

export type Backup = z.output<typeof backupSpec>;
export type BackupCollection = z.output<typeof collectionSpec>;
export type BackupSegment = z.output<typeof segmentSpec>;

/** Undefined when the file is absent. */
async function readMeta<Meta>(
  store: Store,
  folder: string,
  level: string,
  spec: z.ZodType<Meta>,
): Promise<Meta | undefined> {
  const file = await store.stat(joinPath(folder, `meta/${level}_meta.json`));
  const bytes = file && (await store.read(file, 0, file.size));
  try {
    // The decoder drops a byte order mark, which an editor may have added.
    return bytes && spec.parse(parseExact(new TextDecoder('utf-8', { fatal: true }).decode(bytes)));
  } catch (error) {
    const [issue] = error instanceof z.ZodError ? error.issues : [];
    const reason = issue ? `${issue.path.join('.') || 'its top'}: ${issue.message}` : messageOf(error);
    const message = `${store.display(file?.path ?? folder)} is not as milvus-backup writes it: ${reason}`;
    throw new VecferryError('invalid', message, { hint: REMEDY, cause: error });
  }
}

/** The oldest backups have no `full_meta.json`, only a file for each level. */
async function readLevels(store: Store, folder: string, backup: Backup): Promise<Backup> {
  const level = async <Info>(name: string, info: z.ZodType<Info>): Promise<Info[]> => {
    const meta = await readMeta(store, folder, name, z.object({ infos: list(info) }));
    if (!meta) {
      throw invalid(`the backup ${store.display(folder)} has no meta/${name}_meta.json`, REMEDY);
    }
    return meta.infos;
  };
  const collections = await level('collection', collectionSpec);
  const partitions = await level('partition', partitionSpec);
  const segments = await level('segment', segmentSpec);
  const partitionsOf = ({ collection_id: collection }: BackupCollection): z.output<typeof partitionSpec>[] =>
    partitions
      .filter((partition) => partition.collection_id === collection)
      .map((partition) => ({
        ...partition,
        segment_backups: segments.filter((segment) => segment.partition_id === partition.partition_id),
      }));
  return {
    ...backup,
    collection_backups: collections.map((one) => ({ ...one, partition_backups: partitionsOf(one) })),
  };
}

/** Undefined when the folder is not a backup. */
export async function readBackup(store: Store, folder: string): Promise<Backup | undefined> {
  const full = await readMeta(store, folder, 'full', backupSpec);
  const top = full ? undefined : await readMeta(store, folder, 'backup', backupSpec);
  return top ? readLevels(store, folder, top) : full;
}
