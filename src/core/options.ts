// The building blocks of option specs. One spec gives a connector its types, its validation, its
// reference page and its lists of paths and secrets. `${VAR}` and `--set` deliver text, so every block takes text too.
import type { StepLocation } from './contracts/step.js';
import { isPath, PATH_RULE } from './text/redact.js';
import { parseDuration, parseRate, parseSize, type Rate } from './text/units.js';
import * as z from './zod.js';

export type OptionSpec<Options = unknown> = z.ZodObject & z.ZodType<Options>;

export type OptionShape = Readonly<Record<string, z.ZodType>>;

type Block<Value> = z.ZodType<Value>;

/** An option read from a scalar's text. `read` answers undefined for text that is not `expected`. */
export function scalar<Value>(expected: string, read: (text: string) => Value | undefined): Block<Value> {
  return z
    .unknown()
    .transform((input, context) => {
      const isScalar = ['string', 'number', 'bigint', 'boolean'].includes(typeof input);
      const value = isScalar ? read(String(input)) : undefined;
      if (value === undefined) {
        // The value is left out of the message: it may be a secret.
        context.addIssue({ code: 'custom', message: `must be ${expected}` });
        return z.NEVER;
      }
      return value;
    })
    .meta({ expected, isScalar: true });
}

export function text(): Block<string> {
  return scalar('text', (value) => (value === '' ? undefined : value));
}

/** A credential. It may be empty, as `${TOKEN:-}` is where a server needs none. */
export function secret(): Block<string> {
  return scalar('text', (value) => value).meta({ expected: 'text, kept secret', isSecret: true });
}

/** A file or folder. The job resolves it against the folder of the file that names it. */
export function path(): Block<string> {
  const read = (value: string): string | undefined => (value !== '' && isPath(value) ? value : undefined);
  return scalar(`a path; ${PATH_RULE}`, read).meta({ expected: 'a path', isPath: true });
}

/** A folder, as `path` takes it, or an `s3://` URL. */
export function place(): Block<string> {
  const expected = 'a folder, or s3://bucket/prefix';
  const isPlace = (value: string): boolean =>
    /^s3a?:\/\/[\w.-]+(\/|$)/i.test(value) || (!/^$|^[a-z][\w+-]+:\//i.test(value) && isPath(value));
  return scalar(expected, (value) => (isPlace(value) ? value : undefined)).meta({
    expected,
    isPath: true,
    mayBeUrl: true,
  });
}

/** A source that a step reads. The job checks it as it does its own, and puts a `StepLocation` in its place. */
export function location(): Block<StepLocation> {
  const expected = 'a location, or a mapping with `uri` and options';
  return z
    .custom<StepLocation>((given) => (given ?? undefined) !== undefined, { error: `must be ${expected}` })
    .meta({ expected, isLocation: true });
}

export function flag(): Block<boolean> {
  const words = new Map(Object.entries({ true: true, yes: true, false: false, no: false }));
  return scalar('true or false', (value) => words.get(value.toLowerCase())).meta({ isFlag: true });
}

export function integer(min: number, max: number = Number.MAX_SAFE_INTEGER): Block<number> {
  const range = max === Number.MAX_SAFE_INTEGER ? `${min} or more` : `${min} to ${max}`;
  return scalar(`a whole number, ${range}`, (value) => {
    const number = /^\d+(_\d+)*$/.test(value) ? Number(value.replaceAll('_', '')) : NaN;
    return number >= min && number <= max ? number : undefined;
  }).meta({ range: [min, max] });
}

export function httpUrl(example: string): Block<string> {
  return scalar(`a URL such as ${example}, with no credentials`, (url) =>
    /^https?:\/\/[^@#\s]+$/i.test(url) && URL.canParse(url) ? url : undefined,
  );
}

export function choice<const Word extends string>(words: readonly Word[]): Block<Word> {
  const read = (value: string): Word | undefined =>
    words.find((word) => word.toLowerCase() === value.toLowerCase());
  return scalar(`one of ${words.join(', ')}`, read).meta({ expected: `one of ${words.join(', ')}`, words });
}

export function size(min: string, max: string): Block<number> {
  const [least = 0, most = 0] = [parseSize(min), parseSize(max)];
  return scalar(`a size from ${min} to ${max}`, (value) => {
    const bytes = parseSize(value) ?? NaN;
    return bytes >= least && bytes <= most ? bytes : undefined;
  });
}

export function duration(): Block<number> {
  return scalar('a duration such as 30s or 5m', parseDuration);
}

export function rate(): Block<Rate> {
  return scalar('a rate such as 20MB/s or 5000 rows/s', parseRate);
}

/** Column names: a list, or one text with commas. */
export function names(least: 0 | 1 = 1): Block<string[]> {
  const expected = 'a column name or a list of them';
  const list = z
    .array(text(), { error: `must be ${expected}` })
    .min(least, { error: 'must name at least one column' })
    .refine((items) => new Set(items).size === items.length, { error: 'names a column twice' });
  const split = (input: unknown): unknown =>
    typeof input === 'string' ? (input === '' ? [] : input.split(',')).map((name) => name.trim()) : input;
  return z.preprocess(split, list).meta({ expected });
}

/** A mapping whose keys the user chooses. */
export function mapping<Value>(
  expected: string,
  value: Block<Value>,
  least: 0 | 1 = 0,
): Block<Record<string, Value>> {
  const error = `must be ${expected}`;
  return z
    .record(z.string(), value, { error })
    .refine((entries) => Object.keys(entries).length >= least, { error })
    .meta({ expected, values: value });
}

/** Marks an option of a step or a source as one that changes how it works, and never what it gives. */
export function tuning<Option extends z.ZodType>(option: Option): Option {
  return option.meta({ ...option.meta(), isTuning: true });
}

/** A mapping with fixed keys. */
export function group<Shape extends z.ZodRawShape>(shape: Shape): z.ZodObject<Shape, z.core.$strict> {
  return z.strictObject(shape, { error: `must be a mapping of ${Object.keys(shape).join(', ')}` });
}

/** What a spec says about one option. */
export interface OptionFacts {
  readonly description?: string;
  readonly expected?: string;
  /** A value in YAML. Options that have one appear in the file that `init` writes. */
  readonly example?: string;
  readonly isPath?: boolean;
  /** For a path: a URL is left as it is. */
  readonly mayBeUrl?: boolean;
  readonly isLocation?: boolean;
  readonly isSecret?: boolean;
  readonly isTuning?: boolean;
  readonly isScalar?: boolean;
  readonly isFlag?: boolean;
  /** The least and the most of a whole number. */
  readonly range?: readonly [number, number];
  /** The allowed words of a choice. */
  readonly words?: readonly string[];
  /** The options of a group. */
  readonly members?: OptionShape;
  /** It takes those as a mapping, and in no shorter form. */
  readonly isGroup?: boolean;
  /** The spec of a mapping's values. */
  readonly values?: z.ZodType;
}

export function factsOf(option: z.ZodType): OptionFacts {
  if (option instanceof z.ZodOptional || option instanceof z.ZodPrefault || option instanceof z.ZodDefault) {
    return { ...factsOf(option.unwrap() as z.ZodType), ...option.meta() };
  }
  return { ...(option instanceof z.ZodObject && { members: option.shape, isGroup: true }), ...option.meta() };
}
