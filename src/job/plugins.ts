// Loads the modules under `plugins:`, and gives the connectors and steps that a job can name.
import { existsSync } from 'node:fs';
import module from 'node:module';
import { join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { isPlugin, locatePlugin, type Plugin } from '../core/contracts/plugin.js';
import type { StepKind } from '../core/contracts/step.js';
import { messageOf } from '../core/errors.js';
import { expandHome } from '../core/system/home.js';
import { packageFile } from '../core/system/package.js';
import { isPath } from '../core/text/redact.js';
import { codeOf, importsOf } from './imports.js';
import { type Layer, sublayer } from './layer.js';
import * as hooks from './plugin-hooks.js';
import type { Problems } from './problems.js';
import { type ConnectorEntry, CONNECTORS } from './registry.js';
import { expandVariables } from './variables.js';

export interface Extensions {
  /** vecferry's own, then the plug-ins'. */
  readonly connectors: readonly ConnectorEntry[];
  readonly steps: ReadonlyMap<string, NonNullable<Plugin['step']>>;
}

/** A step's definition, and the layers of its options. */
export interface FoundStep {
  readonly kind: StepKind;
  readonly layers: readonly Layer[];
  /** For a user's own step: its source text, as far as that is known. */
  readonly code?: string;
  /** A digest of the files that this code imports. */
  readonly imports?: string | undefined;
}

type LoadedModule = { readonly exports: Record<string, unknown> } & Pick<FoundStep, 'code' | 'imports'>;

let areHooksSet = false;

/** Node 20 has only `register`, which later versions deprecate. */
function setHooks(): void {
  const { registerHooks } = module as { registerHooks?: (given: object) => void };
  if (!areHooksSet) {
    areHooksSet = true;
    if (registerHooks) {
      registerHooks({ resolve: hooks.resolve });
    } else {
      module.register(pathToFileURL(packageFile('dist/src/job/plugin-hooks.js')));
    }
  }
}

const FILE = /^[.~/]|\.[cm]?[jt]s$/;
const PACKAGE = /^[@#]?[\w./-]+$/;

/** Messages quote only an entry that passes this test, since other text may be a secret in the wrong place. */
export function isModuleName(entry: unknown): entry is string {
  return typeof entry === 'string' && (FILE.test(entry) ? isPath(entry) : PACKAGE.test(entry));
}

/** Gives a module's exports and, for a file, its text and imports: a step's result may depend on any part of those. */
export async function importModule(entry: string, folder: string): Promise<LoadedModule> {
  const path = resolve(folder, expandHome(entry));
  const isFile = FILE.test(entry);
  if (isFile && !existsSync(path)) {
    throw new Error(`there is no file at ${path}`);
  }
  setHooks();
  const from = pathToFileURL(join(folder, 'job')).href;
  const specifier = isFile ? pathToFileURL(path).href : hooks.packageSpecifier(entry, from);
  const file = isFile && { code: codeOf(path), imports: importsOf(path) };
  return { exports: (await import(specifier)) as Record<string, unknown>, ...file };
}

async function load(entry: unknown, folder: string): Promise<Plugin[]> {
  if (isPlugin(entry)) {
    return [entry];
  }
  if (!isModuleName(entry)) {
    throw new Error("it must be a module's path or a package's name");
  }
  const { exports, code, imports } = await importModule(entry, folder);
  const plugins = Object.values(exports).flat().filter(isPlugin);
  if (plugins.length === 0) {
    throw new Error('it exports nothing made by defineSource, defineTarget, defineStep or defineStore');
  }
  return plugins.map((plugin) =>
    plugin.step && code ? { ...plugin, step: { ...plugin.step, code, imports } } : plugin,
  );
}

function connectorEntries(plugins: readonly Plugin[]): ConnectorEntry[] {
  const names = new Set(plugins.filter(({ step }) => !step).map(({ name }) => name));
  return [...names].map((name) => {
    const own = plugins.filter((plugin) => plugin.name === name);
    const source = own.find((one) => one.source)?.source;
    const target = own.find((one) => one.target)?.target;
    const store = own.find((one) => one.locate);
    const connector = { locate: locatePlugin, ...store, source, target };
    const load: ConnectorEntry['load'] = () => Promise.resolve({ connector });
    return { name, schemes: [name], extensions: [], example: `${name}:…`, load };
  });
}

function isTaken(plugin: Plugin, others: readonly Plugin[]): boolean {
  const sharesRole = (other: Plugin): boolean =>
    (['source', 'target', 'step'] as const).some((role) => plugin[role] && other[role]);
  const isSame = (other: Plugin): boolean =>
    other === plugin || (!!other.step && other.step.open === plugin.step?.open);
  return others.some((other) => !isSame(other) && other.name === plugin.name && sharesRole(other));
}

/** Every layer's plug-ins count, each found from the folder of the file that names it. */
export async function loadExtensions(layers: readonly Layer[], problems: Problems): Promise<Extensions> {
  const plugins: Plugin[] = [];
  for (const layer of layers.map((whole) => expandVariables(sublayer(whole, 'plugins'), problems))) {
    for (const [index, entry] of [layer.value ?? []].flat().entries()) {
      const failure = `cannot load the plug-in${isModuleName(entry) ? ` ${entry}` : ''}`;
      const report = (reason: string): void =>
        problems.add(layer.place([index], 'value'), `${failure}: ${reason}`, true);
      const loaded = await load(entry, layer.folder).catch((error: unknown) =>
        report(messageOf(error).split('\n')[0]),
      );
      for (const plugin of loaded ?? []) {
        if (isTaken(plugin, plugins)) {
          report(`the name "${plugin.name}" is taken`);
        }
        plugins.push(plugin);
      }
    }
  }
  const added = connectorEntries(plugins);
  // A plug-in wins over a built-in connector of its name, which keeps its other schemes and its file endings.
  const builtIn = CONNECTORS.map((entry) => ({
    ...entry,
    schemes: entry.schemes.filter((scheme) => !added.some(({ name }) => name === scheme)),
  }));
  return {
    connectors: [...builtIn, ...added],
    steps: new Map(plugins.flatMap(({ name, step }) => (step ? [[name, step] as const] : []))),
  };
}
