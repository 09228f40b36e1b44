// How others add sources, targets and steps. Each `define` function fills in what a short plug-in leaves out.
import { resolve } from 'node:path';
import type { Schema } from '../arrow.js';
import { typeName } from '../columnar/field.js';
import { invalid } from '../errors.js';
import { group, type OptionSpec } from '../options.js';
import { redactLocation } from '../text/redact.js';
import type * as z from '../zod.js';
import type { Address, Connector, Role } from './connector.js';
import type { RunContext } from './context.js';
import type { JsonValue } from './json.js';
import type { Source } from './source.js';
import type { Step, StepContext } from './step.js';
import type { Target, TargetInput, TargetPlan, Writer } from './target.js';

/** Tells a definition from a module's other exports, whichever copy of vecferry made it. */
const MARK = Symbol.for('vecferry.plugin');

type Awaitable<Value> = Value | Promise<Value>;
type Optional<Shape, Keys extends keyof Shape> = Omit<Shape, Keys> & Partial<Pick<Shape, Keys>>;
type OptionsOf<Shape extends z.ZodRawShape> = z.output<z.ZodObject<Shape>>;

/** A location that starts with a plug-in's name and a colon. */
export interface PluginLocation extends Address {
  /** As it was written, with any credentials. Print `display` instead. */
  readonly uri: string;
  /** What follows the colon, as a path that starts at the file which names it. */
  readonly path: string;
}

interface Definition<Shape extends z.ZodRawShape> {
  /** Lower case. A step's key in `steps:`; for a source or target, what its locations start with. */
  readonly name: string;
  /** Built from `option`. They are checked, with all other mistakes in the job, before anything opens. */
  readonly options?: Shape;
}

export interface SourceDefinition<
  Shape extends z.ZodRawShape,
  Split extends JsonValue,
> extends Definition<Shape> {
  /** Without `splits`, the source is one split, `null`. */
  open(
    location: PluginLocation,
    options: OptionsOf<Shape>,
    context: RunContext,
  ): Awaitable<Optional<Source<Split>, 'snapshot' | 'splits' | 'close'>>;
}

/** Without `convert`, batches are stored as they come. Without `maxConcurrency`, they come one at a time. */
type ShortPlan = Optional<Omit<TargetPlan, 'openWriter'>, 'columns' | 'actions' | 'warnings' | 'convert'> & {
  openWriter(): Awaitable<Optional<Writer, 'maxConcurrency' | 'finish'>>;
};

export interface TargetDefinition<Shape extends z.ZodRawShape> extends Definition<Shape> {
  open(
    location: PluginLocation,
    options: OptionsOf<Shape>,
    context: RunContext,
  ): Awaitable<Optional<Omit<Target, 'plan'>, 'close'> & { plan(input: TargetInput): Awaitable<ShortPlan> }>;
}

export interface StepDefinition<Shape extends z.ZodRawShape> extends Definition<Shape> {
  /** Called before any row moves, with the plain schema of the batches to come. */
  open(input: Schema, options: OptionsOf<Shape>, context: StepContext): Awaitable<Step>;
}

/** What the `define` functions give, for `plugins:`. */
export interface Plugin extends Partial<Connector> {
  readonly [MARK]: true;
  readonly name: string;
  readonly step?: {
    readonly options: OptionSpec;
    /** Its source text, as far as that is known. */
    readonly code?: string;
    /** A digest of the files that its module imports. */
    readonly imports?: string | undefined;
    open(input: Schema, options: unknown, context: StepContext): Awaitable<Step>;
  };
}

export function isPlugin(value: unknown): value is Plugin {
  return typeof value === 'object' && value !== null && MARK in value;
}

export function locatePlugin(uri: string, folder: string): PluginLocation {
  const colon = uri.indexOf(':') + 1;
  const path = resolve(folder, uri.slice(colon));
  return { uri, path, display: redactLocation(uri) };
}

export function definePlugin(name: string, parts: Omit<Plugin, typeof MARK | 'name'>): Plugin {
  if (!/^[a-z][a-z\d]([a-z\d+-]*)$/.test(parts.step ? name.replaceAll('_', '') : name)) {
    throw invalid(`"${name}" cannot name a plug-in`, 'use two or more lower-case letters and digits');
  }
  return { [MARK]: true, name, ...parts };
}

/** A proxy keeps the methods of a class instance, which spreading would lose. */
function withDefaults<Whole extends object>(
  given: object,
  defaults: Partial<Whole>,
  overrides: Partial<Whole> = {},
): Whole {
  return new Proxy({} as Whole, {
    get(_target, key) {
      const value: unknown =
        Reflect.get(overrides, key) ?? Reflect.get(given, key) ?? Reflect.get(defaults, key);
      return typeof value === 'function' ? (value.bind(given) as unknown) : value;
    },
  });
}

const nothing = (): Promise<void> => Promise.resolve();

export function defineSource<Shape extends z.ZodRawShape, Split extends JsonValue = null>(
  definition: SourceDefinition<Shape, Split>,
): Plugin {
  const source: Role<PluginLocation, OptionsOf<Shape>, Source> = {
    options: group(definition.options ?? {}) as never,
    open: async (location, options, context) =>
      withDefaults<Source>(await definition.open(location, options, context), {
        snapshot: 'as it is now',
        splits: () => [null],
        close: nothing,
      }),
  };
  return definePlugin(definition.name, { source });
}

function completePlan(plan: ShortPlan, { schema }: TargetInput): TargetPlan {
  const columns = schema.fields.map((field) => {
    const type = typeName(field);
    return { column: field.name, type, field: field.name, field_type: type, lossy: false };
  });
  const openWriter = async (): Promise<Writer> =>
    withDefaults<Writer>(await plan.openWriter(), { maxConcurrency: 1, finish: nothing });
  const convert: TargetPlan['convert'] = (batch) => ({ batch, badRows: new Map() });
  return withDefaults<TargetPlan>(plan, { columns, actions: [], warnings: [], convert }, { openWriter });
}

export function defineTarget<Shape extends z.ZodRawShape>(definition: TargetDefinition<Shape>): Plugin {
  const target: Role<PluginLocation, OptionsOf<Shape>, Target> = {
    options: group(definition.options ?? {}) as never,
    async open(location, options, context) {
      const opened = await definition.open(location, options, context);
      const plan = async (input: TargetInput): Promise<TargetPlan> =>
        completePlan(await opened.plan(input), input);
      return withDefaults<Target>(opened, { close: nothing }, { plan });
    },
  };
  return definePlugin(definition.name, { target });
}

export function defineStep<Shape extends z.ZodRawShape>(definition: StepDefinition<Shape>): Plugin {
  const open = (input: Schema, options: unknown, context: StepContext): Awaitable<Step> =>
    definition.open(input, options as OptionsOf<Shape>, context);
  return definePlugin(definition.name, {
    step: { options: group(definition.options ?? {}), code: definition.open.toString(), open },
  });
}
