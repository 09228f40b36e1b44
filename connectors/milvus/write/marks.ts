// Keeps each job's mark in a property of the collection. Milvus merges properties, so jobs do not overwrite one another.
import type { MarkStore } from 'vecferry/connector';
import type { KeyValuePair } from '../rpc/messages.js';
import { JOB_PROPERTY_PREFIX } from '../schema/collection.js';
import { setProperty } from '../server/admin.js';
import { describeIfThere, unlessDenied } from '../server/catalog.js';
import type { Connection } from '../server/connection.js';
import { listPartitionIds } from '../server/row-count.js';

interface JobMark {
  readonly jobId: string;
  /** Undefined for a job that writes the whole collection. */
  readonly partitionId: string | undefined;
  readonly text: string;
}

/** Servers before 2.5 cannot remove a property, so an empty one stands for none. */
function parseMarks(properties: readonly KeyValuePair[]): JobMark[] {
  return properties
    .filter(({ key, value }) => key.startsWith(JOB_PROPERTY_PREFIX) && value !== '')
    .map(({ key, value }) => {
      const [jobId, partitionId] = key.slice(JOB_PROPERTY_PREFIX.length).split('.');
      return { jobId, partitionId, text: value };
    });
}

/** A job with a `partition` sees the marks of all jobs that can write to it: that partition's, and the collection's. */
export class JobMarks implements MarkStore {
  constructor(
    private readonly connection: Connection,
    private readonly partition: string | undefined,
  ) {}

  async read(): Promise<Map<string, string>> {
    const { marks = [], partitionId } = (await this.#look()) ?? {};
    // Should one job have marks in several scopes, the one in this scope comes last and wins.
    const rank = (mark: JobMark): number => Number(mark.partitionId === partitionId);
    return new Map(marks.toSorted((a, b) => rank(a) - rank(b)).map(({ jobId, text }) => [jobId, text]));
  }

  async write(jobId: string, mark: string | undefined): Promise<boolean> {
    if (this.connection.server.ignores.includes('properties')) {
      return false;
    }
    const found = await this.#look();
    if (!found) {
      return true;
    }
    const scopes = mark === undefined ? found.marks.filter((other) => other.jobId === jobId) : [found];
    try {
      for (const { partitionId } of scopes) {
        const scope = partitionId === undefined ? jobId : `${jobId}.${partitionId}`;
        await setProperty(this.connection, JOB_PROPERTY_PREFIX + scope, mark ?? '');
      }
      return true;
    } catch (error) {
      return unlessDenied(false)(error);
    }
  }

  /** The marks in scope, and the ID of the job's partition. Undefined when the collection or partition is absent. */
  async #look(): Promise<{ marks: JobMark[]; partitionId: string | undefined } | undefined> {
    const { connection, partition } = this;
    const reply = await describeIfThere(connection);
    if (!reply) {
      return undefined;
    }
    const all = parseMarks(reply.properties);
    const needsIds = partition !== undefined || all.some((mark) => mark.partitionId !== undefined);
    const ids = needsIds ? await listPartitionIds(connection) : undefined;
    const partitionId = partition === undefined ? undefined : ids?.get(partition);
    if (ids && partition !== undefined && partitionId === undefined) {
      return undefined;
    }
    const inScope = partitionId === undefined ? [...(ids?.values() ?? [])] : [partitionId];
    const marks = all.filter((mark) => mark.partitionId === undefined || inScope.includes(mark.partitionId));
    return { marks, partitionId };
  }
}
