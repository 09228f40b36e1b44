// Writes a run's rows into staged files, and publishes them at its end.
import { hash } from 'node:crypto';
import type { RecordBatch, Schema } from '../core/arrow.js';
import { columnsOf, makeBatch } from '../core/columnar/batch.js';
import type { JsonValue } from '../core/contracts/json.js';
import type { WrittenFile } from '../core/contracts/parquet-files.js';
import { selectFields } from '../core/contracts/source.js';
import type { Writer } from '../core/contracts/target.js';
import * as z from '../core/zod.js';
import { typeText } from '../formats/values/type-text.js';
import { joinPath, type SealedFile, type Store } from '../storage/store.js';
import type { PartFolder } from './folder.js';
import type { OutputPlan } from './format.js';
import { folderOf } from './hive.js';
import type { FileTargetOptions } from './options.js';
import { Partitioner } from './partitioner.js';
import { newRunId, partName, runOfPart } from './parts.js';
import { RollingFiles } from './rolling.js';
import { withoutColumns } from './table-metadata.js';

/** A checkpoint is skipped if it would close a file that is smaller than this share of `file_size`. */
const MIN_FILE_SHARE = 0.5;

/** Options that do not affect the files, so a run may change them and still resume an earlier run. */
const TUNING_OPTIONS = ['batch_bytes', 'concurrency', 'max_rate', 's3'];

const PREPARED = z.object({
  format: z.literal(1),
  run: z.string(),
  shape: z.string(),
  /** For each staged file: its path from the folder, and its token for `Store.adopt`. */
  files: z.array(z.tuple([z.string(), z.string()])),
});

export interface WritePlan {
  readonly store: Store;
  readonly path: string;
  /** Undefined for a single file. */
  readonly folder: PartFolder | undefined;
  readonly output: OutputPlan;
  readonly extension: string;
  /** The converted columns, and the metadata that the files get. */
  readonly schema: Schema;
  /** Includes the format's own options. */
  readonly options: FileTargetOptions;
  readonly replaces: boolean;
  /** The data files that the plan found. A replace, or an append with a key, must find no other at its end. */
  readonly found: readonly string[];
  readonly hasKey: boolean;
  readonly jobId: string;
}

/** A digest of the schema and the options. A run takes over staged files only if they were written under the same. */
function settingsDigest({ schema, extension, options, replaces }: WritePlan): string {
  const columns = schema.fields.map((field) => [field.name, typeText(field)]);
  const settings = Object.entries(options).filter(([name]) => !TUNING_OPTIONS.includes(name));
  const metadata = [...schema.metadata].sort();
  const parts = [columns, metadata, extension, settings, replaces];
  return hash('sha256', JSON.stringify(parts)).slice(0, 32);
}

export class FileWriter implements Writer {
  readonly maxConcurrency = 1;
  readonly isStaged = true;
  /** Undefined for a single file, since writing that again does no harm. */
  readonly commitId: string | undefined;
  readonly #files: RollingFiles;
  readonly #partitioner: Partitioner | undefined;

  private constructor(
    private readonly plan: WritePlan,
    private readonly run: string,
    earlier?: ReadonlyMap<string, SealedFile>,
  ) {
    const { store, path, folder, output, extension, schema, options } = plan;
    const pathOf = (partition: string, index: number): string =>
      folder ? joinPath(path, joinPath(partition, partName(run, index, extension))) : path;
    this.commitId = folder && run;
    this.#files = new RollingFiles(store, output, folder ? options.file_size : Infinity, pathOf, earlier);
    this.#partitioner =
      options.partition_by &&
      new Partitioner(schema, options.partition_by, (at, batch) => this.#files.write(at, batch));
  }

  static async open(plan: WritePlan): Promise<FileWriter> {
    const { store, path, folder } = plan;
    if (folder) {
      await folder.recover();
    } else {
      await store.clearStaged(path.replace(/[^/]*$/, ''), 1, (other) => other === path);
    }
    return new FileWriter(plan, newRunId(plan.jobId));
  }

  static async resume(plan: WritePlan, answer: JsonValue): Promise<FileWriter | undefined> {
    const { store, folder, extension } = plan;
    const prepared = PREPARED.safeParse(answer).data;
    if (!folder || prepared?.shape !== settingsDigest(plan)) {
      return undefined;
    }
    const earlier = new Map<string, SealedFile>();
    for (const [name, kept] of prepared.files) {
      const path = joinPath(plan.path, name);
      const file = runOfPart(path, plan.path, extension) === prepared.run && (await store.adopt(path, kept));
      if (!file) {
        return undefined;
      }
      earlier.set(path, file);
    }
    await folder.recover(earlier);
    return new FileWriter(plan, prepared.run, earlier);
  }

  write(batch: RecordBatch): Promise<void> {
    return this.#partitioner
      ? this.#partitioner.add(batch)
      : this.#files.write('', makeBatch(this.plan.schema, batch.numRows, columnsOf(batch)));
  }

  async addFiles(files: readonly WrittenFile[], onStaged: (file: WrittenFile) => void): Promise<boolean> {
    const { schema, options } = this.plan;
    const by = options.partition_by ?? [];
    const fields = selectFields(schema.fields, by, 'target.partition_by');
    const folders = files.map(({ partition }) => folderOf(fields, partition));
    if (folders.includes(undefined)) {
      return false;
    }
    const { restamp } = await import('../formats/parquet/restamp.js');
    for (const [place, file] of files.entries()) {
      const { bodyBytes, ending } = await restamp(file, withoutColumns(schema, by));
      await this.#files.add(folders[place] as string, { ...file, size: bodyBytes }, ending);
      onStaged(file);
    }
    return true;
  }

  async prepare(): Promise<JsonValue | undefined> {
    const { folder, path, options } = this.plan;
    const unsealed = this.#partitioner?.waitingBytes ?? this.#files.openBytes ?? Infinity;
    if (!folder || unsealed < MIN_FILE_SHARE * options.file_size) {
      return undefined;
    }
    await this.#partitioner?.drain();
    const start = joinPath(path, '').length;
    const files = (await this.#files.keep()).map(([file, kept]) => [file.slice(start), kept]);
    return { format: 1, run: this.run, shape: settingsDigest(this.plan), files };
  }

  async finish(): Promise<void> {
    const { folder, path, schema, replaces, found, hasKey } = this.plan;
    const { staged } = this.#files;
    await this.#partitioner?.drain();
    if (staged.size === 0 && replaces) {
      // A file with no rows still gives its readers the columns.
      await this.#files.begin('', schema);
    }
    await this.#files.end();
    if (!folder) {
      await staged.get(path)?.publish();
    } else if (staged.size > 0) {
      if (replaces || hasKey) {
        await folder.checkNoneAdded(found);
      }
      await folder.publish(this.run, staged, replaces ? found : undefined);
    }
  }

  /** Removes what was neither prepared nor published. */
  discard(): Promise<void> {
    return this.#files.discard().finally(() => this.#partitioner?.close());
  }
}
