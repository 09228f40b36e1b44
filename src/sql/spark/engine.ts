// Queries on the user's own Spark, through one application that lives as long as the engine.
import type { Field } from '../../core/arrow.js';
import { typeName } from '../../core/columnar/field.js';
import type { RunContext } from '../../core/contracts/context.js';
import { failed, invalid } from '../../core/errors.js';
import { redactSecrets } from '../../core/text/redact.js';
import { FILE_COLUMN, PLACE_COLUMN, type SqlEngine, type WriteOptions } from '../engine.js';
import { launchConf, type LaunchConf, secretValues } from './conf.js';
import { callFailure, driverFailure, logTail } from './failures.js';
import type { Application } from './launcher.js';
import { DriverProcess } from './process.js';
import { CallProgress } from './progress.js';
import type { Done, Notice, Request } from './protocol.js';
import { arrowFields, quoteName, sparkType } from './types.js';

/** YARN and Kubernetes may keep an application waiting without end, and rightly so when they are busy. */
const SLOW_START_MS = 45_000;

/** A bare path would be taken to be on the cluster's default file system. */
function hadoopPath(path: string): string {
  return path.startsWith('s3://') ? path.replace('s3', 's3a') : `file://${path}`;
}

function columnDdl(field: Field): string {
  const type = sparkType(field);
  if (type === undefined) {
    throw invalid(
      `column ${JSON.stringify(field.name)}: Spark has no type for ${typeName(field)}`,
      'cast the column to another type first',
    );
  }
  return `${quoteName(field.name)} ${type}`;
}

class SparkEngine implements SqlEngine {
  readonly #conf: LaunchConf;
  readonly #secrets: readonly string[];
  readonly #driver: DriverProcess;
  readonly #onAbort = (): void => void this.close();
  #progress: CallProgress | undefined;

  constructor(
    settings: Application,
    private readonly context: RunContext,
  ) {
    this.#conf = launchConf(settings.conf);
    this.#secrets = secretValues(this.#conf);
    this.#driver = new DriverProcess({ ...settings, conf: this.#conf.open }, (notice) =>
      this.#onNotice(notice),
    );
    context.signal.addEventListener('abort', this.#onAbort);
  }

  async start(): Promise<void> {
    const timer = setInterval(
      () => this.context.warn(`Spark is still starting${logTail(this.#log(), 2)}`),
      SLOW_START_MS,
    );
    await this.#call({ call: 'start', secrets: this.#conf.secrets }).finally(() => clearInterval(timer));
  }

  async addFiles(view: string, paths: readonly string[], fields: readonly Field[]): Promise<void> {
    await this.#call({
      call: 'addFiles',
      view: quoteName(view),
      paths: paths.map(hadoopPath),
      columns: fields.map(columnDdl).join(', '),
      fileColumn: FILE_COLUMN,
      placeColumn: PLACE_COLUMN,
    });
  }

  async addView(view: string, query: string): Promise<void> {
    await this.#call({ call: 'addView', view: quoteName(view), query });
  }

  async describe(query: string): Promise<Field[]> {
    const { schema } = await this.#call({ call: 'describe', query });
    return arrowFields(schema as string);
  }

  async firstRow(query: string, phase: string): Promise<(string | null)[] | undefined> {
    return (await this.#call({ call: 'firstRow', query }, phase)).row;
  }

  async write(query: string, writing: WriteOptions, phase: string): Promise<number> {
    const folder = hadoopPath(writing.folder);
    const { rows } = await this.#call({ ...writing, call: 'write', query, folder }, phase);
    return rows as number;
  }

  close(): Promise<void> {
    this.context.signal.removeEventListener('abort', this.#onAbort);
    return this.#driver.stop();
  }

  async #call(request: Request, phase?: string): Promise<Done> {
    this.#progress = new CallProgress(this.context, phase);
    const reply = await this.#driver.request(request);
    this.#progress.end();
    this.#progress = undefined;
    if (this.context.signal.aborted) {
      // The caller goes on to remove the files, so Spark must have let go of them.
      await this.close();
      throw failed('Spark was stopped');
    }
    if (reply.kind === 'ended') {
      throw driverFailure(request.call, reply.how, this.#log());
    }
    if (reply.kind === 'failed') {
      const causes = reply.causes.map((cause) => ({ ...cause, message: this.#redact(cause.message) }));
      throw callFailure(request.call, causes, this.#log());
    }
    return reply;
  }

  #onNotice(notice: Notice): void {
    if (notice.kind === 'tasks') {
      this.#progress?.update(notice);
      return;
    }
    const [reason] = this.#redact(notice.reason).split(/\n|\.(?: |$)/);
    this.context.warn(
      `Spark lost executor ${notice.executor} (${reason}), and will redo its work on another`,
    );
  }

  #log(): string[] {
    return this.#driver.log.map((line) => this.#redact(line));
  }

  #redact(text: string): string {
    return redactSecrets(text, this.#secrets);
  }
}

/** Starts a Spark application. The caller must close it. */
export async function openSpark(settings: Application, context: RunContext): Promise<SqlEngine> {
  if (context.signal.aborted) {
    throw failed('Spark was stopped');
  }
  const engine = new SparkEngine(settings, context);
  try {
    await engine.start();
  } catch (error) {
    await engine.close();
    throw error;
  }
  return engine;
}
