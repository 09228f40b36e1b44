// What `via: bulk` adds to a plan, whatever its mode.
import { formatCount, invalid, parseFileAddress, type TargetInput } from 'vecferry/connector';
import type { TargetOptions } from '../options.js';
import type { Connection } from '../server/connection.js';
import type { Mapping } from '../write/mapping.js';
import type { MilvusWriter } from '../write/writer.js';
import { checkCanImport, STAGING_HINT } from './choose-api.js';
import { type BulkJob, BulkWriter } from './writer.js';

export class BulkPlan {
  readonly #staging: string;
  readonly #format: string;
  #writer: BulkWriter | undefined;

  constructor(
    connection: Connection,
    private readonly input: TargetInput,
    private readonly options: TargetOptions,
  ) {
    checkCanImport(connection, options);
    if (options.staging === undefined) {
      throw invalid('via: bulk needs a place for its files', STAGING_HINT);
    }
    this.#staging = parseFileAddress(options.staging, '.', []).display;
    this.#format = options.format ?? connection.server.importFormats[0];
  }

  actions(mayHoldKeys: boolean): string[] {
    const size = formatCount(this.options.file_size);
    return [
      `write ${this.#format} files of up to ${size} bytes to ${this.#staging}, import them, and remove them`,
      ...(mayHoldKeys ? ['upsert the rows whose keys the collection holds'] : []),
    ];
  }

  /** `connection` is for the collection that gets the rows. */
  openWriter(
    connection: Connection,
    mapping: Mapping,
    direct: MilvusWriter,
    settings: Pick<BulkJob, 'isNew' | 'load'>,
  ): BulkWriter {
    const { notes, jobId, mode, atLeastOnce } = this.input;
    if (!notes) {
      throw invalid("via: bulk needs the job's state, which only a sync has");
    }
    const isOneAtATime = !mapping.key && mode === 'append' && !atLeastOnce;
    const { collection } = mapping;
    const job = { ...settings, connection, options: this.options, collection, notes, jobId, isOneAtATime };
    return (this.#writer = new BulkWriter(job, mapping, direct));
  }

  /** Lets queries see the rows that have been imported so far. */
  async refreshImported(): Promise<void> {
    await this.#writer?.session?.refreshImported();
  }

  async close(): Promise<void> {
    const writer = this.#writer;
    this.#writer = undefined;
    await writer?.close().catch(() => undefined);
  }
}
