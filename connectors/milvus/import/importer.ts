// The collection's side of `vecferry import`.
import type {
  FilePlan,
  FileToImport,
  Importer,
  ImportSetting,
  RecoveredImport,
  TargetInput,
} from 'vecferry/connector';
import { concatBatches, invalid, plainSchema, Schema, selectFields } from 'vecferry/connector';
import { checkCanImport } from '../bulk/choose-api.js';
import { openExistingKeys } from '../bulk/existing-keys.js';
import { ImportNotes } from '../bulk/notes.js';
import { recoverImports } from '../bulk/recover.js';
import { ImportSession } from '../bulk/session.js';
import type { TargetOptions } from '../options.js';
import { planCollection, wantsLoad } from '../schema/collection-plan.js';
import { primaryOf } from '../schema/collection.js';
import { fieldNameFor } from '../schema/field-name.js';
import { loadCollection } from '../server/admin.js';
import type { Catalog, LiveCollection } from '../server/catalog.js';
import type { Connection } from '../server/connection.js';
import { identify } from '../server/row-count.js';
import { createMissing } from '../write/create-missing.js';
import { mapColumns } from '../write/map-columns.js';
import { checkPartitionChoice } from '../write/partitions.js';
import { examine } from './examine.js';
import { MilvusFilePlan } from './file-plan.js';
import { ImportRound } from './round.js';

class MilvusImporter implements Importer {
  #session: ImportSession | undefined;
  #round: ImportRound | undefined;
  #staysReleased = false;

  constructor(
    private readonly connection: Connection,
    private readonly existing: LiveCollection,
    private readonly options: TargetOptions,
    private readonly setting: ImportSetting,
  ) {}

  get needsRound(): boolean {
    return wantsLoad(this.existing, this.options, this.connection.server);
  }

  identify(): Promise<string | undefined> {
    return identify(this.connection, this.options.partition);
  }

  async recover(record: (leftovers: ReadonlyMap<string, RecoveredImport>) => Promise<void>): Promise<void> {
    const notes = new ImportNotes(this.setting.notes);
    const leftovers = await recoverImports(this.connection, this.options, notes, this.setting.jobId);
    if (leftovers) {
      await record(leftovers);
      await notes.clear();
    }
  }

  async begin(ownRows: number): Promise<boolean> {
    const { connection, existing, options, setting } = this;
    const catalog = { hasDatabase: true, existing };
    const bare = { ...options, types: undefined, nulls: undefined, partition_key: undefined };
    const noColumns = this.#inputFor(new Schema([]), undefined);
    const planned = await planCollection(connection, catalog, noColumns, bare);
    const session = (this.#session = await ImportSession.open(connection, options, setting));
    await createMissing(connection, catalog, planned);
    const load = planned.loads ? (): Promise<void> => loadCollection(connection) : undefined;
    const scope = { collection: existing.collection, partition: options.partition, load };
    const keys = await openExistingKeys(session, scope);
    this.#round = new ImportRound(session, scope, keys, keys.rows <= ownRows || setting.atLeastOnce);
    this.#staysReleased = !keys.pager && !load;
    return keys.rows === 0;
  }

  async plan(file: FileToImport): Promise<FilePlan> {
    const { connection, options } = this;
    const { collection, partitions } = this.existing;
    const examined = await examine(file, collection);
    const { fields } = examined.schema;
    const primary = primaryOf(collection);
    const keyed = primary.autoId
      ? []
      : fields.filter(({ name }) => [name, fieldNameFor(name)].includes(primary.name));
    const [key] = this.setting.key ? selectFields(fields, this.setting.key, 'the key: it') : keyed;
    const input = this.#inputFor(examined.schema, key && [key.name]);
    const mapping = mapColumns(input, collection, options, connection.server, true);
    const to = { round: this.#round as ImportRound, partition: options.partition, partitions };
    return new MilvusFilePlan(file, examined, mapping, to);
  }

  async settle(recorded: () => Promise<void>): Promise<void> {
    const { collection, context } = this.connection;
    await this.#round?.end();
    await recorded();
    await this.#session?.cleanUp();
    if (this.#staysReleased) {
      context.info(`${collection} is not loaded, so it cannot be searched yet (target.load: true loads it)`);
    }
  }

  async close(): Promise<void> {
    await this.#session?.close();
  }

  #inputFor(schema: Schema, key: readonly string[] | undefined): TargetInput {
    const { jobId, atLeastOnce } = this.setting;
    const sample = concatBatches(plainSchema(schema), []);
    const mode = 'append';
    return { schema, sample, rowCount: undefined, key, mode, jobId, isForVerify: false, atLeastOnce };
  }
}

export function openImporter(
  connection: Connection,
  { existing }: Catalog,
  options: TargetOptions,
  setting: ImportSetting,
): Importer {
  checkCanImport(connection, options);
  if (!existing) {
    throw invalid(
      `there is no collection ${connection.collection} to check the files against`,
      'create it first, or let vecferry sync create and fill it, with target.via: bulk',
    );
  }
  checkPartitionChoice(existing.collection, options.partition);
  if ((setting.key?.length ?? 0) > 1) {
    throw invalid(
      `Milvus has no composite keys, and the key is ${setting.key?.join(', ')}`,
      'name one column',
    );
  }
  return new MilvusImporter(connection, existing, options, setting);
}
