// What mode replace will do: build a new collection beside the one that serves, and move the name to it.
import { createHash } from 'node:crypto';
import type { RecordBatch } from '../../../src/core/arrow.js';
import type { CheckedBatch } from '../../../src/core/contracts/bad-rows.js';
import type { ColumnPlan } from '../../../src/core/contracts/column-plan.js';
import type { JsonValue } from '../../../src/core/contracts/json.js';
import type {
  MarkStore,
  StoredRows,
  TargetInput,
  TargetPlan,
  Writer,
} from '../../../src/core/contracts/target.js';
import type { BulkPlan } from '../bulk/plan.js';
import { createConverter } from '../convert/batch.js';
import type { TargetOptions } from '../options.js';
import { TargetReader } from '../read/target-reader.js';
import { type CollectionPlan, planCollection } from '../schema/collection-plan.js';
import { createAliases } from '../server/admin.js';
import { type Catalog, describeCollection, describeIfThere } from '../server/catalog.js';
import { type Connection, forCollection } from '../server/connection.js';
import { identify } from '../server/row-count.js';
import { createMissing, creationActions } from '../write/create-missing.js';
import { mapColumns } from '../write/map-columns.js';
import type { Mapping } from '../write/mapping.js';
import { JobMarks } from '../write/marks.js';
import { readerWarnings } from './carry-over.js';
import { asideName, newVersionName } from './mark.js';
import { preparedSpec, type StagedStart, StagedWriter } from './staged-writer.js';
import { completeMove, dropVersion } from './switch-over.js';
import { type CollectionVersion, listVersions } from './versions.js';

export class ReplacePlan implements TargetPlan {
  readonly exists: boolean;
  readonly hasRows: boolean | undefined;
  readonly isOwned: boolean | undefined;
  readonly columns: readonly ColumnPlan[];
  readonly warnings: readonly string[];
  readonly convert: (batch: RecordBatch) => CheckedBatch;
  readonly marks: MarkStore;
  readonly #mapping: Mapping;
  readonly #serving: TargetReader;
  readonly #digest: string;
  #writer: StagedWriter | undefined;

  constructor(
    private readonly connection: Connection,
    private readonly catalog: Catalog,
    private readonly planned: CollectionPlan,
    private readonly input: TargetInput,
    private readonly options: TargetOptions,
    hasRows: boolean | undefined,
    private readonly bulk: BulkPlan | undefined,
  ) {
    const { existing } = catalog;
    const old = existing?.collection;
    const mapping = mapColumns(input, planned.collection, options, connection.server);
    const isForeign = old !== undefined && !old.isOurs;
    this.#mapping = mapping;
    this.#serving = new TargetReader(connection, options, async (serving) => {
      const current = { hasDatabase: true, existing: serving };
      const { missing } = await planCollection(connection, current, input, options);
      return {
        mapping: mapColumns({ ...input, isForVerify: true }, serving.collection, options, connection.server),
        indexes: missing.indexes,
      };
    });
    this.marks = new JobMarks(connection, undefined);
    this.#digest = createHash('sha256')
      .update(JSON.stringify([planned.collection, planned.indexes, planned.partitions]))
      .digest('hex')
      .slice(0, 16);
    this.exists = existing !== undefined;
    // Someone's schema is not to be replaced unasked, even with no row in it.
    this.hasRows = isForeign && !hasRows ? undefined : hasRows;
    const builder = old?.mark?.job;
    const isSameJob = builder === undefined ? undefined : builder === input.jobId;
    this.isOwned = !isForeign && isSameJob;
    this.columns = mapping.columns.map((column) => column.plan);
    this.warnings = [
      ...planned.notes,
      ...(existing ? readerWarnings(existing, planned, mapping.isRouted) : []),
    ];
    this.convert = createConverter(mapping);
  }

  get actions(): string[] {
    const { collection: name } = this.connection;
    const { existing } = this.catalog;
    const keep = this.options.keep_previous;
    const isAlias = existing !== undefined && existing.ownName !== name;
    const isOthers = isAlias && existing.collection.mark?.name !== name;
    const others = existing?.aliases.filter((alias) => alias !== name && !isOthers) ?? [];
    const fate = keep > 0 ? `release it, and keep the last ${keep} for a rollback` : 'drop it';
    const actions = [
      ...creationActions(forCollection(this.connection, `${name}__vf_…`), this.#emptyCatalog, this.planned),
      ...(this.bulk?.actions(false) ?? []),
      'load it, and compare it with the rows sent',
      existing && !isAlias && `rename ${name}, which is then absent for a moment`,
      isAlias ? `move the alias ${name} from ${existing.ownName} to it` : `make ${name} an alias of it`,
      ...others.map((alias) => `move the alias ${alias} to it`),
      ...this.planned.missing.aliases.map((alias) => `create the alias ${alias}`),
      existing && (isOthers ? `leave ${existing.ownName} as it is` : `as for the old collection, ${fate}`),
    ];
    return actions.filter((action) => typeof action === 'string');
  }

  async openWriter(): Promise<Writer> {
    const { connection, planned, input } = this;
    await this.#dropAbandoned(await this.#listUnfinished());
    const name = newVersionName(connection.collection);
    const collection = {
      ...planned.collection,
      name,
      mark: { name: connection.collection, job: input.jobId },
    };
    const start = { format: 1 as const, collection: name, layout: this.#digest, rows: 0, highest: '0' };
    const writer = this.#open({ start, isResumed: false, partitions: planned.partitions });
    await createMissing(forCollection(connection, name), this.#emptyCatalog, { ...planned, collection });
    return writer;
  }

  async resumeWriter(prepared: JsonValue): Promise<Writer | undefined> {
    const start = preparedSpec.safeParse(prepared).data;
    const unfinished = await this.#listUnfinished();
    const isThere = unfinished.some(({ collection }) => collection === start?.collection);
    if (start?.layout !== this.#digest || !isThere) {
      return undefined;
    }
    if (await describeIfThere(forCollection(this.connection, asideName(start.collection)))) {
      // A run died after the rename, and someone has made a new collection of this name since.
      return undefined;
    }
    await this.#dropAbandoned(unfinished.filter(({ collection }) => collection !== start.collection));
    const { partitions } = await describeCollection(forCollection(this.connection, start.collection));
    const writer = this.#open({ start, isResumed: true, partitions });
    return writer.isRevisable || (await writer.rewind()) ? writer : undefined;
  }

  async wasCommitted(commitId: string): Promise<boolean> {
    const { connection, catalog } = this;
    if (catalog.existing?.ownName === commitId) {
      await createAliases(forCollection(connection, commitId), this.planned.missing.aliases);
    }
    return catalog.hasDatabase && completeMove(connection, commitId, this.options.keep_previous);
  }

  identify(): Promise<string | undefined> {
    return identify(this.connection, undefined);
  }

  countRows(insists: boolean): Promise<number | undefined> {
    return this.#serving.count(insists);
  }

  readBack(): AsyncIterable<StoredRows> {
    return this.#serving.read();
  }

  fetch(keys: RecordBatch): AsyncIterable<StoredRows> {
    return this.#serving.read(keys);
  }

  async discard(): Promise<void> {
    await this.#writer?.discard();
  }

  /** The catalog with no collection in it, from which the new one is created. */
  get #emptyCatalog(): Catalog {
    return { hasDatabase: this.catalog.hasDatabase, existing: undefined };
  }

  #open(staging: Omit<StagedStart, 'aliases'>): StagedWriter {
    const { connection, options, planned } = this;
    const { aliases } = planned.missing;
    this.#writer = new StagedWriter(connection, this.#mapping, options, { ...staging, aliases }, this.bulk);
    return this.#writer;
  }

  /** The collections that this job's earlier runs built, and that never went live. */
  async #listUnfinished(): Promise<CollectionVersion[]> {
    const versions = this.catalog.hasDatabase ? await listVersions(this.connection) : [];
    return versions.filter(
      ({ mark, aliases }) => mark.job === this.input.jobId && mark.turn === undefined && aliases.length === 0,
    );
  }

  async #dropAbandoned(versions: readonly CollectionVersion[]): Promise<void> {
    for (const { collection } of versions) {
      await dropVersion(this.connection, collection);
      this.connection.context.info(`dropped ${collection}, which an earlier run left unfinished`);
    }
  }
}
