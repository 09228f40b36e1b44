// Where each column of a job's output comes from, as far as its steps say.
import type { Schema } from '../../core/arrow.js';
import { namesOf } from '../../core/columnar/batch.js';
import { typeName } from '../../core/columnar/field.js';
import { plainField } from '../../core/columnar/plain.js';
import type { Step } from '../../core/contracts/step.js';

type Names = readonly string[];

/** Columns that tell which source row a row came from: their names in the source, and after the last step. */
export interface Trace {
  readonly before: Names;
  readonly after: Names;
}

export interface VersionedStep {
  readonly step: Step;
  readonly version: string;
}

/** What a column depends on. */
interface Dependencies {
  /** The source's columns. */
  readonly columns: Names;
  /** The versions of costly steps. */
  readonly models: Names;
}

function unite(all: readonly Dependencies[]): Dependencies {
  const join = (part: keyof Dependencies): Names => [...new Set(all.flatMap((one) => one[part]))];
  return { columns: join('columns'), models: join('models') };
}

/** The names, or undefined if any is missing. */
function allOf(names: readonly (string | undefined)[]): Names | undefined {
  return names.includes(undefined) ? undefined : (names as Names);
}

/** A column's name after the step, or undefined if it is dropped or replaced. With no `effect`, its name decides. */
export function nameAfter({ effect, schema }: Step, column: string): string | undefined {
  const name = effect?.renames?.get(column) ?? column;
  const isTaken = effect?.renames?.has(column) === false && [...effect.renames.values()].includes(name);
  return !isTaken && !effect?.makes?.has(name) && namesOf(schema).includes(name) ? name : undefined;
}

export class Lineage {
  /** Placeholders for the results of costly steps would change no other column, and not which rows there are. */
  isTransparent = true;
  #dependencies: ReadonlyMap<string, Dependencies>;

  /** `keys` are the source's own and the job's, either of which may be absent. */
  constructor(
    private readonly input: Schema,
    private readonly steps: readonly VersionedStep[],
    private readonly keys: { readonly source: Names | undefined; readonly job: Names | undefined },
  ) {
    this.#dependencies = new Map(namesOf(input).map((name) => [name, { columns: [name], models: [] }]));
    steps.forEach((step) => this.#addStep(step));
  }

  /** The columns that come of costly steps. */
  get costlyColumns(): Names {
    return [...this.#dependencies.keys()].filter((name) => this.modelsOf(name).length > 0);
  }

  /** The key of the last step's rows, as far as that can be told without the target. */
  get key(): Names | undefined {
    const { job } = this.keys;
    return [job && this.followKey(job), this.ownKey, this.followKey(['id'])].find((key) => key?.length);
  }

  /** The key set by the last step that sets one, such as `dedupe`, if its columns reach the end. */
  get stepsKey(): Names | undefined {
    const depth = this.steps.findLastIndex(({ step }) => step.effect?.key);
    const { schema, effect } = this.steps[depth]?.step ?? {};
    const keys = { source: effect?.key, job: this.keys.job };
    return effect?.key && new Lineage(schema, this.steps.slice(depth + 1), keys).followKey(effect.key);
  }

  /** The key that a step sets, or else the source's. */
  get ownKey(): Names | undefined {
    return this.stepsKey ?? (this.keys.source && this.followKey(this.keys.source));
  }

  modelsOf(column: string): Names {
    return this.#dependencies.get(column)?.models ?? [];
  }

  /** The name after the last step of a column that goes into step `first`. */
  follow(column: string, first = 0): string | undefined {
    const pass = (name: string | undefined, { step }: VersionedStep): string | undefined =>
      name === undefined ? undefined : nameAfter(step, name);
    return this.steps.slice(first).reduce(pass, column);
  }

  /** A key's names after the last step, followed from where its columns first appear or were last computed. */
  followKey(names: Names): Names | undefined {
    const isIn = (schema: Schema): boolean => names.every((name) => namesOf(schema).includes(name));
    let key = isIn(this.input) ? names : undefined;
    for (const [depth, { step }] of this.steps.entries()) {
      const { makes, splits } = step.effect ?? {};
      const isExtended =
        splits?.key !== undefined && key?.length && String(key) === String(this.#keyAt(depth));
      const passed = key && allOf(key.map((name) => (makes?.has(name) ? name : nameAfter(step, name))));
      const startsHere = isIn(step.schema) && (!passed || names.some((name) => makes?.has(name)));
      if (isExtended) {
        key = [splits.key];
      } else {
        key = startsHere ? names : passed;
      }
    }
    return key;
  }

  /** Finds columns that identify a source row and pass through all steps in the same type. */
  trace(key: Names): Trace | undefined {
    const typeIn = (schema: Schema | undefined, name: string | undefined): string | undefined =>
      schema?.fields.filter((field) => field.name === name).map((field) => typeName(plainField(field)))[0];
    const { input } = this;
    const output = this.steps.at(-1)?.step.schema;
    const goesThrough = (name: string): boolean =>
      typeIn(input, name) !== undefined && typeIn(input, name) === typeIn(output, this.follow(name));
    const keyBefore = allOf(key.map((name) => namesOf(this.input).find((own) => this.follow(own) === name)));
    const before = [this.keys.source, keyBefore, this.keys.job, ['id']].find((names) =>
      names?.every(goesThrough),
    );
    return before && { before, after: before.map((name) => this.follow(name) as string) };
  }

  /**
   * Whether the ledger will know which source row each row came from. With `trustsTrace`, the user promises that the
   * trace is unique in the source. Otherwise a step that drops rows could hide a repeat from the check of the key.
   */
  isTraceable(key: Names, trustsTrace: boolean): boolean {
    const trace = this.trace(key);
    if (!trace || key.some((name) => this.modelsOf(name).length > 0)) {
      return false;
    }
    const steps = this.steps.map(({ step }) => step);
    const isKey = String(trace.after) === String(key);
    const isKept = steps.every(
      ({ effect, keeps }) => effect || trace.before.every((name) => keeps?.includes(name)),
    );
    const makesKey = key.every((name) =>
      this.#dependencies.get(name)?.columns.every((column) => trace.before.includes(column)),
    );
    const isChecked = makesKey && steps.every(({ effect }) => effect && !effect.filtersBy);
    return (isKey || isKept) && (trustsTrace || isChecked || trace.before === this.keys.source);
  }

  #keyAt(depth: number): Names | undefined {
    return new Lineage(this.input, this.steps.slice(0, depth), this.keys).key;
  }

  #addStep({ step, version }: VersionedStep): void {
    const before = this.#dependencies;
    const dependenciesOf = (columns: Names): Dependencies =>
      unite(columns.flatMap((name) => before.get(name) ?? []));
    const { effect, costly } = step;
    const all = [...before.keys()];
    const deciding = effect
      ? [...(effect.filtersBy ?? []), ...(effect.splits ? [effect.splits.by] : [])]
      : all;
    this.isTransparent &&= dependenciesOf(deciding).models.length === 0;
    const entries = namesOf(step.schema).map((name): [string, Dependencies] => {
      const made = effect?.makes?.get(name);
      const own = { columns: [], models: made && costly ? [version] : [] };
      const passed = all.filter((old) => nameAfter(step, old) === name);
      return [name, unite([dependenciesOf(made ?? (effect ? passed : all)), own])];
    });
    this.#dependencies = new Map(entries);
  }
}
