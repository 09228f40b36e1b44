// The commented job file that `init` writes. The comments come from the option specs.
import { isAbsolute, relative, resolve, sep } from 'node:path';
import { pathToFileURL } from 'node:url';
import { stringify } from 'yaml';
import { factsOf, type OptionShape } from '../core/options.js';
import { packageFile } from '../core/system/package.js';
import type * as z from '../core/zod.js';
import { type Side, SIDES } from './check-job.js';
import { isMapping, type Mapping, mergeLayers, overrideLayers, plainLayer } from './layer.js';
import { jobOptions } from './options.js';
import { findConnector, schemeOf, STEPS } from './registry.js';
import { optionSpecsOf } from './resolve.js';

const COMMENT_COLUMN = 42;

export interface Template {
  readonly text: string;
  /** The environment variables that stand for the secrets given. */
  readonly variables: readonly string[];
  /** The two locations, as the file has them. */
  readonly ends: Readonly<Record<Side, string>>;
}

function yamlValue(value: unknown): string {
  return stringify(value, {
    collectionStyle: 'flow',
    lineWidth: 0,
    blockQuote: false,
    flowCollectionPadding: false,
  }).trim();
}

/** A path typed in the working directory, as it must stand in a file in `folder`. */
function rebase(path: string, folder: string): string {
  return isAbsolute(path) || folder === resolve() ? path : relative(folder, resolve(path));
}

/**
 * Where an editor finds the JSON Schema. Under a project's node_modules the path is relative, so it works in every
 * clone.
 */
function schemaFrom(folder: string): string {
  const path = packageFile('job.schema.json');
  const near = relative(folder, path).replaceAll(sep, '/');
  return /^(\.\.\/)*node_modules\//.test(near) ? near : pathToFileURL(path).href;
}

/** Moves a location's password or token to its option, where a variable's text needs no escaping. */
function withCredentialsApart(options: Mapping, shape: OptionShape): Mapping {
  const match = /^(.*?:\/\/)([^:]*)(:.*)?@([^@]*)$/s.exec(String(options.uri)) as
    (string | undefined)[] | null;
  if (!match || !Object.hasOwn(shape, 'password')) {
    return options;
  }
  const [, scheme, name, password, rest] = match;
  if (password !== undefined) {
    return { password, ...options, uri: `${scheme}${name}@${rest}` };
  }
  const isToken = Object.hasOwn(shape, 'token') && options.password === undefined;
  return isToken ? { token: name, ...options, uri: `${scheme}${rest}` } : options;
}

class TemplateWriter {
  readonly variables: string[] = [];

  constructor(private readonly folder: string) {}

  /** Options that were given are set; the others that have an example are comments. */
  options(shape: OptionShape, given: Mapping, side: string): string[] {
    const indent = side === '' ? '' : '  ';
    return Object.entries(shape).flatMap(([name, option]) => {
      const { description = '', example } = factsOf(option);
      const value = given[name];
      if (value === undefined && example === undefined) {
        return [];
      }
      const setting =
        value === undefined
          ? `# ${name}: ${example}`
          : `${name}: ${yamlValue(this.#portable(value, option, `${side}_${name}`))}`;
      return `${(indent + setting).padEnd(COMMENT_COLUMN)}  # ${description.replace(/`|\[([^\]]+)\]\([^)]+\)/g, '$1')}`;
    });
  }

  location(uri: string, side: string): string {
    const server = /^(.*?:\/\/)(?:([^:]*:)?(.*)@)?(.*)$/s.exec(uri) as (string | undefined)[] | null;
    if (server) {
      const [, scheme, user = '', secret, rest] = server;
      const credentials =
        secret === undefined ? '' : `${user}${this.#variable(`${side}_${user ? 'password' : 'token'}`)}@`;
      return `${scheme}${credentials}${rest}`;
    }
    const prefix = schemeOf(uri) === undefined ? '' : uri.slice(0, uri.indexOf(':') + 1);
    return findConnector(uri) ? prefix + rebase(uri.slice(prefix.length), this.folder) : uri;
  }

  /** The built-in steps' secrets become variables too. */
  async steps(given: unknown): Promise<unknown> {
    const portable = async (entry: unknown): Promise<unknown> => {
      const [name, options] = isMapping(entry) ? Object.entries(entry)[0] : [];
      const kind = name === undefined ? undefined : await STEPS.get(name)?.();
      const written = kind && this.#portable(options, kind.options, String(name));
      for (const [key, option] of Object.entries((kind && factsOf(kind.options).members) ?? {})) {
        if (factsOf(option).isLocation && isMapping(written)) {
          written[key] = await this.#stepLocation(written[key], `${name}_${key}`);
        }
      }
      return kind ? { [String(name)]: written } : entry;
    };
    return Array.isArray(given) ? await Promise.all(given.map(portable)) : given;
  }

  async #stepLocation(given: unknown, name: string): Promise<unknown> {
    if (!isMapping(given)) {
      return this.location(String(given), name);
    }
    const { uri, ...options } = given;
    const spec = (await findConnector(String(uri))?.load())?.connector.source?.options;
    const own = (spec ? this.#portable(options, spec, name) : options) as Mapping;
    return { uri: this.location(String(uri), name), ...own };
  }

  #portable(value: unknown, option: z.ZodType, name: string): unknown {
    const { isSecret, isPath, members } = factsOf(option);
    if (members && isMapping(value)) {
      const convert = (key: string): unknown => this.#portable(value[key], members[key], `${name}_${key}`);
      return Object.fromEntries(Object.keys(value).map((key) => [key, convert(key)]));
    }
    return isSecret ? this.#variable(name) : isPath ? rebase(String(value), this.folder) : value;
  }

  #variable(name: string): string {
    this.variables.push(name.toUpperCase());
    return `\${${name.toUpperCase()}}`;
  }
}

/** Checks a job, then writes it out for a file in `folder`, with variables in place of its secrets. */
export async function jobTemplate(
  pair: Readonly<Record<Side, string>>,
  set: Readonly<Mapping>,
  folder: string,
): Promise<Template> {
  const specs = await optionSpecsOf(pair, { set });
  const start = plainLayer({ source: { uri: pair.source }, target: { uri: pair.target } }, folder);
  const given = mergeLayers([start, ...overrideLayers(set, folder)]);
  const writer = new TemplateWriter(folder);
  const ends = { source: '', target: '' };
  const sections = SIDES.flatMap((side) => {
    const written = isMapping(given[side]) ? given[side] : { uri: given[side] };
    const options = withCredentialsApart(written, specs[side]);
    const uri = String(options.uri);
    const isServer = Object.hasOwn(specs[side], 'password') && uri.includes('://');
    ends[side] = isServer ? uri : writer.location(uri, side);
    return [`${side}:`, `  uri: ${yamlValue(ends[side])}`, ...writer.options(specs[side], options, side), ''];
  });
  const steps = await writer.steps(given.steps);
  const top = writer.options(jobOptions.shape, { ...given, source: undefined, target: undefined, steps }, '');
  const header = [
    `# yaml-language-server: $schema=${schemaFrom(folder)}`,
    '# A vecferry job. Give this file to `vecferry plan`, then to `vecferry sync` and `vecferry verify`.',
    '# Paths start at this file. ${VAR} and ${VAR:-default} read the environment.',
    '',
  ];
  return { text: `${[...header, ...sections, ...top].join('\n')}\n`, variables: writer.variables, ends };
}
