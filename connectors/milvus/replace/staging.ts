// Mode replace builds a new version of a collection beside the one that serves, and moves an alias to it.
import { setTimeout as sleep } from 'node:timers/promises';
import { failed, type Staging, type StoreCollection } from 'vecferry/connector';
import { targetReader } from '../read/target-reader.js';
import { DEFAULT_PARTITION } from '../schema/collection.js';
import { awaitIndexes, createAliases, flush, loadCollection } from '../server/admin.js';
import { describeCollection, describeIfThere, unlessDenied } from '../server/catalog.js';
import { type Connection, forCollection } from '../server/connection.js';
import { createMissing, creationActions } from '../write/create-missing.js';
import type { TargetJob } from '../write/in-place.js';
import { MilvusWriter } from '../write/writer.js';
import { asideName, newVersionName } from './mark.js';
import { completeMove, dropVersion, moveName } from './switch-over.js';
import { type CollectionVersion, listVersions } from './versions.js';

/** How long a run that has failed waits for Milvus to clear up. */
const DISCARD_MS = 5000;

export class AliasStaging implements Staging {
  constructor(private readonly job: TargetJob) {}

  definition(): string {
    const { collection, indexes, partitions } = this.job.planned;
    return JSON.stringify([collection, indexes, partitions]);
  }

  async begin(): Promise<string> {
    await this.#dropAbandoned(await this.#listUnfinished());
    return newVersionName(this.job.connection.collection);
  }

  async takeOver(name: string): Promise<boolean> {
    const unfinished = await this.#listUnfinished();
    const others = unfinished.filter(({ collection }) => collection !== name);
    // With a collection set aside, a run died after the rename, and someone has made a new one of this name since.
    if (others.length === unfinished.length || (await describeIfThere(this.#at(asideName(name))))) {
      return false;
    }
    await this.#dropAbandoned(others);
    return true;
  }

  commitId(name: string): Promise<string> {
    return Promise.resolve(name);
  }

  async publish(name: string): Promise<void> {
    const { connection, options, planned } = this.job;
    if (options.load === false) {
      await this.#at(name).ask('ReleaseCollection');
    }
    await moveName(connection, name);
    await createAliases(this.#at(name), planned.missing.aliases);
    connection.context.info(`${connection.collection} now leads to ${name}`);
    if (!(await completeMove(connection, name, options.keep_previous))) {
      throw failed(
        `${connection.collection} was to lead to ${name}, and something else has taken that name`,
        'see that only one job writes to it, then run again',
      );
    }
  }

  async wasPublished(name: string): Promise<boolean> {
    const { connection, catalog, options, planned } = this.job;
    if (catalog.existing?.ownName === name) {
      await createAliases(this.#at(name), planned.missing.aliases);
    }
    return catalog.hasDatabase && completeMove(connection, name, options.keep_previous);
  }

  async discard(name: string, isKept: boolean): Promise<void> {
    await this.job.bulk?.close();
    const sent = this.#at(name).send(isKept ? 'ReleaseCollection' : 'DropCollection', {}, true);
    await Promise.race([sent.catch(() => {}), sleep(DISCARD_MS, undefined, { ref: false })]);
  }

  /** The version of this name, which `begin` has given. */
  collection(name: string): StoreCollection {
    const { connection, catalog, planned, mapping, options, input, bulk } = this.job;
    const staged = this.#at(name);
    const load = async (): Promise<void> => {
      const serving = await connection.ask('GetReplicas').catch(unlessDenied(undefined));
      const replicas = serving?.replicas.length ?? 0;
      await loadCollection(staged, [], replicas > 1 ? replicas : undefined);
    };
    // Readers must not go from an index to a scan of raw rows, so the index is waited for.
    const makeSearchable = async (): Promise<void> => {
      connection.context.info(`waiting for Milvus to index and load ${name}`);
      await flush(staged);
      await awaitIndexes(staged);
      await load();
    };
    return {
      ...targetReader(staged, options, () => ({ mapping, indexes: [] })),
      async create() {
        const mark = { name: connection.collection, job: input.jobId };
        const collection = { ...planned.collection, name, mark };
        await createMissing(staged, { ...catalog, existing: undefined }, { ...planned, collection });
        return true;
      },
      async openRows(isNew) {
        const { partitions } = isNew ? planned : await describeCollection(staged);
        const direct = new MilvusWriter(staged, mapping, {
          partition: undefined,
          partitions: [DEFAULT_PARTITION, ...partitions],
          isNew: isNew && !bulk,
          looksUp: false,
          load: 'load',
          makeSearchable,
        });
        // An import does not tell its auto IDs, without which later rows could not be taken back.
        return bulk?.openWriter(staged, mapping, direct, { isNew, load }) ?? direct;
      },
    };
  }

  actions(): string[] {
    const { connection, catalog, planned, options, bulk } = this.job;
    const { collection: name } = connection;
    const { existing } = catalog;
    const keep = options.keep_previous;
    const isAlias = existing !== undefined && existing.ownName !== name;
    const isOthers = isAlias && existing.collection.mark?.name !== name;
    const others = existing?.aliases.filter((alias) => alias !== name && !isOthers) ?? [];
    const fate = keep > 0 ? `release it, and keep the last ${keep} for a rollback` : 'drop it';
    return [
      ...creationActions(this.#at(`${name}__vf_…`), { ...catalog, existing: undefined }, planned),
      ...(bulk?.actions(false) ?? []),
      'load it, and compare it with the rows sent',
      existing && !isAlias && `rename ${name}, which is then absent for a moment`,
      isAlias ? `move the alias ${name} from ${existing.ownName} to it` : `make ${name} an alias of it`,
      ...others.map((alias) => `move the alias ${alias} to it`),
      ...planned.missing.aliases.map((alias) => `create the alias ${alias}`),
      existing && (isOthers ? `leave ${existing.ownName} as it is` : `as for the old collection, ${fate}`),
    ].filter((action) => typeof action === 'string');
  }

  #at(name: string): Connection {
    return forCollection(this.job.connection, name);
  }

  /** The collections that this job's earlier runs built, and that never went live. */
  async #listUnfinished(): Promise<CollectionVersion[]> {
    const { connection, catalog, input } = this.job;
    const versions = catalog.hasDatabase ? await listVersions(connection) : [];
    return versions.filter(
      ({ mark, aliases }) => mark.job === input.jobId && mark.turn === undefined && aliases.length === 0,
    );
  }

  async #dropAbandoned(versions: readonly CollectionVersion[]): Promise<void> {
    const { connection } = this.job;
    for (const { collection } of versions) {
      await dropVersion(connection, collection);
      connection.context.info(`dropped ${collection}, which an earlier run left unfinished`);
    }
  }
}
