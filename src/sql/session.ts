// A command's query engine and staging folder. Neither is opened until a query needs it.
import type { Field, Schema } from '../core/arrow.js';
import type { RunContext } from '../core/contracts/context.js';
import type { EngineSettings } from '../core/contracts/relation.js';
import { invalid } from '../core/errors.js';
import type { DuckDbEngine } from './duckdb/engine.js';
import { QueryFault, type SqlEngine } from './engine.js';
import { loadTable, type QueryEnv } from './load.js';
import { overTables, shownWhole } from './query/compile.js';
import { type Dialect, DIALECTS } from './query/dialects.js';
import type { Rows } from './query/rows.js';
import { planTable, type Table } from './query/table.js';
import { launchConf } from './spark/conf.js';
import { findLauncher } from './spark/launcher.js';
import { Staging } from './staging.js';

export class Session {
  readonly dialect: Dialect;
  #staging: Promise<Staging> | undefined;
  #engine: Promise<SqlEngine> | undefined;

  /** `name` is what Spark's own pages call the application. */
  constructor(
    readonly settings: EngineSettings,
    private readonly name: string,
    private readonly context: RunContext,
  ) {
    this.dialect = DIALECTS[settings.kind];
  }

  async env(): Promise<QueryEnv> {
    const { settings, dialect, context } = this;
    if (settings.kind === 'spark') {
      // Both throw for a faulty set-up, which should be reported before any row is copied.
      findLauncher(process.env);
      launchConf(settings.conf);
    }
    const staging = await (this.#staging ??= Staging.open(settings, context));
    return { settings, dialect, staging, context, engine: () => (this.#engine ??= this.#start(staging)) };
  }

  /** On DuckDB this is also the check that the query is one SELECT, and that it reads no file of its own choosing. */
  async describe(query: string, schemas: ReadonlyMap<string, Schema>): Promise<Field[]> {
    const env = await this.env();
    const sandbox = this.settings.kind === 'duckdb' ? await this.#openDuckDb(env.staging, true) : undefined;
    try {
      const engine = sandbox ?? (await env.engine());
      const fault = await sandbox?.faultOf(query);
      if (fault) {
        throw new QueryFault(fault);
      }
      const tables = new Map<string, { from: string; columns: Table['columns'] }>();
      for (const [display, schema] of schemas) {
        const rows: Rows = { display, schema, order: [], read: async function* () {} };
        const table = planTable(`table_${tables.size}`, rows, shownWhole(rows), false, this.dialect);
        await (await loadTable(table, env.staging.newFolder(), env, () => undefined)).register(engine);
        tables.set(display, { from: table.view, columns: table.columns });
      }
      return distinct(await engine.describe(overTables(query, tables, this.dialect)));
    } catch (error) {
      const names = [...schemas.keys()].join(', ');
      const hint = `the query is in ${this.dialect.title}'s SQL, and reads ${names}; name any other location under tables:`;
      throw error instanceof QueryFault ? invalid(`the step sql: ${error.message}`, hint) : error;
    } finally {
      await sandbox?.close();
    }
  }

  /** Gives back the engine's memory or executors, since what follows a query may take hours. Its files stay. */
  async stopEngine(): Promise<void> {
    const running = this.#engine;
    this.#engine = undefined;
    await running?.then((engine) => engine.close()).catch(() => undefined);
  }

  async close(): Promise<void> {
    await this.stopEngine();
    await (await this.#staging)?.close();
  }

  async #openDuckDb(staging: Staging, isSandboxed: boolean): Promise<DuckDbEngine> {
    const { DuckDbEngine } = await import('./duckdb/engine.js');
    return DuckDbEngine.open(this.settings, staging, this.context, isSandboxed);
  }

  async #start(staging: Staging): Promise<SqlEngine> {
    const { settings, context, name: appName } = this;
    return settings.kind === 'duckdb'
      ? this.#openDuckDb(staging, false)
      : (await import('./spark/engine.js')).openSpark({ ...settings, appName }, context);
  }
}

function distinct(fields: Field[]): Field[] {
  const names = new Set<string>();
  const twice = fields.find(({ name }) => names.size === names.add(name.toLowerCase()).size);
  if (twice) {
    throw invalid(`the step sql gives two columns named "${twice.name}"`, 'name one of them anew with AS');
  }
  return fields;
}
