// The collection's side of `vecferry import`.
import type { Importer, ImportSetting, TargetInput } from 'vecferry/connector';
import { concatBatches, invalid, plainSchema, Schema, selectFields } from 'vecferry/connector';
import { checkCanImport } from '../bulk/choose-api.js';
import { recoverImports } from '../bulk/recover.js';
import { ImportSession } from '../bulk/session.js';
import type { TargetOptions } from '../options.js';
import { planCollection, wantsLoad } from '../schema/collection-plan.js';
import { primaryOf } from '../schema/collection.js';
import { fieldNameFor } from '../schema/field-name.js';
import { loadCollection } from '../server/admin.js';
import type { Catalog } from '../server/catalog.js';
import type { Connection } from '../server/connection.js';
import { identify } from '../server/row-count.js';
import { createMissing } from '../write/create-missing.js';
import { mapColumns } from '../write/map-columns.js';
import { checkPartitionChoice } from '../write/partitions.js';
import { examine } from './examine.js';
import { MilvusFilePlan } from './file-plan.js';

function inputFor(
  { jobId, atLeastOnce }: ImportSetting,
  schema: Schema,
  key?: readonly string[],
): TargetInput {
  const sample = concatBatches(plainSchema(schema), []);
  return { schema, sample, rowCount: undefined, key, mode: 'append', jobId, isForVerify: false, atLeastOnce };
}

export function openImporter(
  connection: Connection,
  catalog: Catalog,
  options: TargetOptions,
  setting: ImportSetting,
): Importer {
  const { context, server } = connection;
  const { existing } = catalog;
  checkCanImport(connection, options);
  if (!existing) {
    throw invalid(
      `there is no collection ${connection.collection} to check the files against`,
      'create it first, or let vecferry sync create and fill it, with target.via: bulk',
    );
  }
  const { collection, partitions } = existing;
  checkPartitionChoice(collection, options.partition);
  if ((setting.key?.length ?? 0) > 1) {
    throw invalid(
      `Milvus has no composite keys, and the key is ${setting.key?.join(', ')}`,
      'name one column',
    );
  }
  let session: ImportSession | undefined;
  return {
    needsRound: wantsLoad(existing, options, server),
    identify: () => identify(connection, options.partition),
    recover: (record) => recoverImports(connection, options, setting, record),
    async begin(ownRows) {
      const bare = { ...options, types: undefined, nulls: undefined, partition_key: undefined };
      const planned = await planCollection(connection, catalog, inputFor(setting, new Schema([])), bare);
      const load = planned.loads ? (): Promise<void> => loadCollection(connection) : undefined;
      session = await ImportSession.open({ ...setting, connection, options, collection, load });
      await createMissing(connection, catalog, planned);
      return (await session.readKeys(setting.atLeastOnce ? Infinity : ownRows)) === 0;
    },
    async plan(file) {
      const examined = await examine(file, collection);
      const { fields } = examined.schema;
      const primary = primaryOf(collection);
      const keyed = primary.autoId
        ? []
        : fields.filter(({ name }) => [name, fieldNameFor(name)].includes(primary.name));
      const [key] = setting.key ? selectFields(fields, setting.key, 'the key: it') : keyed;
      const input = inputFor(setting, examined.schema, key && [key.name]);
      const mapping = mapColumns(input, collection, options, server, true);
      return new MilvusFilePlan(file, examined, mapping, session as ImportSession, partitions);
    },
    async settle(recorded) {
      const mismatch = await session?.finish(session.job.load);
      if (mismatch) {
        context.warn(
          `${mismatch}; if nothing else writes to it, look for keys that it holds twice with verify`,
        );
      }
      await recorded();
      await session?.cleanUp();
      if (session && !session.isLoaded && !session.job.load) {
        context.info(
          `${connection.collection} is not loaded, so it cannot be searched yet (target.load: true loads it)`,
        );
      }
    },
    close: async () => session?.close(),
  };
}
