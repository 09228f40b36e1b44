// Where each column of a job's output comes from, as far as its steps say.
import type { Schema } from '../../core/arrow.js';
import { namesOf } from '../../core/columnar/batch.js';
import { typeName } from '../../core/columnar/field.js';
import { plainSchema } from '../../core/columnar/plain.js';
import type { Step } from '../../core/contracts/step.js';

type Names = readonly string[];

/** Columns that tell which source row a row came from: their names in the source, and after the last step. */
export interface Trace {
  readonly before: Names;
  readonly after: Names;
}

export interface Link {
  readonly step: Step;
  readonly version: string;
}

/** What a column depends on. */
interface Roots {
  /** Of the source. */
  readonly columns: Names;
  /** The versions of costly steps. */
  readonly models: Names;
}

function unite(all: readonly Roots[]): Roots {
  const join = (part: keyof Roots): Names => [...new Set(all.flatMap((roots) => roots[part]))];
  return { columns: join('columns'), models: join('models') };
}

function allOf(names: readonly (string | undefined)[]): Names | undefined {
  return names.includes(undefined) ? undefined : (names as Names);
}

/** The name under which a step passes a column on. One that does not say is taken to keep what it still gives. */
export function nameAfter({ effect, schema }: Step, column: string): string | undefined {
  const name = effect?.renames?.get(column) ?? column;
  const isTaken = effect?.renames?.has(column) === false && [...effect.renames.values()].includes(name);
  return !isTaken && !effect?.makes?.has(name) && namesOf(schema).includes(name) ? name : undefined;
}

export class Lineage {
  /** Stand-ins for what costly steps give change no other column, and not which rows there are. */
  isTransparent = true;
  #roots: ReadonlyMap<string, Roots>;

  /** `keys` are the source's own and the job's, either of which may be absent. */
  constructor(
    private readonly input: Schema,
    private readonly links: readonly Link[],
    private readonly keys: { readonly source: Names | undefined; readonly job: Names | undefined },
  ) {
    this.#roots = new Map(namesOf(input).map((name) => [name, { columns: [name], models: [] }]));
    links.forEach((link) => this.#pass(link));
  }

  /** The columns that come of costly steps. */
  get costlyColumns(): Names {
    return [...this.#roots.keys()].filter((name) => this.modelsOf(name).length > 0);
  }

  /** The key of the last step's rows, as far as that can be told without the target. */
  get key(): Names | undefined {
    const { job } = this.keys;
    return [job && this.followKey(job), this.ownKey, this.followKey(['id'])].find((key) => key?.length);
  }

  /** The key that the last step to set one gives, if it reaches the end. */
  get stepsKey(): Names | undefined {
    const depth = this.links.findLastIndex(({ step }) => step.effect?.key);
    const { schema, effect } = this.links[depth]?.step ?? {};
    const keys = { source: effect?.key, job: this.keys.job };
    return effect?.key && new Lineage(schema, this.links.slice(depth + 1), keys).followKey(effect.key);
  }

  /** That key, or else the source's. */
  get ownKey(): Names | undefined {
    return this.stepsKey ?? (this.keys.source && this.followKey(this.keys.source));
  }

  modelsOf(column: string): Names {
    return this.#roots.get(column)?.models ?? [];
  }

  /** The name after the last step of a column that goes into step `first`. */
  follow(column: string, first = 0): string | undefined {
    const pass = (name: string | undefined, { step }: Link): string | undefined =>
      name === undefined ? undefined : nameAfter(step, name);
    return this.links.slice(first).reduce(pass, column);
  }

  /** A key starts where its columns first stand, or were last made. Undefined when they do not reach the end. */
  followKey(names: Names): Names | undefined {
    const isIn = (schema: Schema): boolean => names.every((name) => namesOf(schema).includes(name));
    let key = isIn(this.input) ? names : undefined;
    for (const [depth, { step }] of this.links.entries()) {
      const { makes, splits } = step.effect ?? {};
      const isExtended =
        splits?.key !== undefined && key?.length && String(key) === String(this.#keyAt(depth));
      const passed = key && allOf(key.map((name) => (makes?.has(name) ? name : nameAfter(step, name))));
      const startsHere = isIn(step.schema) && (!passed || names.some((name) => makes?.has(name)));
      key = isExtended ? [splits.key] : startsHere ? names : passed;
    }
    return key;
  }

  trace(key: Names): Trace | undefined {
    const [input, output] = [this.input, this.links.at(-1)?.step.schema].map(
      (one) => one && plainSchema(one),
    );
    const typeIn = (schema: Schema | undefined, name: string | undefined): string | undefined =>
      schema?.fields.filter((field) => field.name === name).map(typeName)[0];
    const goesThrough = (name: string): boolean =>
      typeIn(input, name) !== undefined && typeIn(input, name) === typeIn(output, this.follow(name));
    const keyBefore = allOf(key.map((name) => namesOf(this.input).find((own) => this.follow(own) === name)));
    const before = [this.keys.source, keyBefore, this.keys.job, ['id']].find((names) =>
      names?.every(goesThrough),
    );
    return before && { before, after: before.map((name) => this.follow(name) as string) };
  }

  /**
   * Whether the ledger will know, of every row, which source row it came from. `trustsTrace` takes the user's word
   * that the trace is unique in the source, where a step that leaves rows out could hide a repeat from the key's check.
   */
  isTraceable(key: Names, trustsTrace: boolean): boolean {
    const trace = this.trace(key);
    if (!trace || key.some((name) => this.modelsOf(name).length > 0)) {
      return false;
    }
    const steps = this.links.map(({ step }) => step);
    const isKey = String(trace.after) === String(key);
    const isKept = steps.every(
      ({ effect, keeps }) => effect || trace.before.every((name) => keeps?.includes(name)),
    );
    const makesKey = key.every((name) =>
      this.#roots.get(name)?.columns.every((root) => trace.before.includes(root)),
    );
    const isChecked = makesKey && steps.every(({ effect }) => effect && !effect.filtersBy);
    return (isKey || isKept) && (trustsTrace || isChecked || trace.before === this.keys.source);
  }

  #keyAt(depth: number): Names | undefined {
    return new Lineage(this.input, this.links.slice(0, depth), this.keys).key;
  }

  #pass({ step, version }: Link): void {
    const before = this.#roots;
    const rootsOf = (columns: Names): Roots => unite(columns.flatMap((name) => before.get(name) ?? []));
    const { effect, costly } = step;
    const all = [...before.keys()];
    const deciding = effect
      ? [...(effect.filtersBy ?? []), ...(effect.splits ? [effect.splits.by] : [])]
      : all;
    this.isTransparent &&= rootsOf(deciding).models.length === 0;
    const entries = namesOf(step.schema).map((name): [string, Roots] => {
      const made = effect?.makes?.get(name);
      const own = { columns: [], models: made && costly ? [version] : [] };
      const passed = all.filter((old) => nameAfter(step, old) === name);
      return [name, unite([rootsOf(made ?? (effect ? passed : all)), own])];
    });
    this.#roots = new Map(entries);
  }
}
