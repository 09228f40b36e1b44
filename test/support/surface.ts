// What the docs show for users' scripts, job files and programs to name, one line each, as the built package has it now.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import ts from 'typescript';
import {
  CONNECTORS,
  engineOptions,
  factsOf,
  jobOptions,
  paceOptions,
  s3Options,
  STEPS,
} from '../../dist/scripts/internals.js';
import { createProgram } from '../../src/cli/program.js';
import { ROOT } from './command.js';

const MANIFEST = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));

/** Every word that the manual has in code. Commands, keys, routes and metrics need none: their pages are generated. */
const SHOWN = new Set(
  ['README.md', ...readdirSync(join(ROOT, 'docs')).map((name) => `docs/${name}`)]
    .filter((path) => path.endsWith('.md') && !/architecture|testing|benchmarks/.test(path))
    .flatMap((path) => readFileSync(join(ROOT, path), 'utf8').match(/```[^]*?```|`[^`]+`|^ {4}\S.*/gm) ?? [])
    .flatMap((code) => code.match(/\w+/g) ?? []),
);

function commands() {
  return createProgram(async () => {}).commands.flatMap((command) => [
    ...[command.name(), ...command.aliases()].map((name) => `command ${name}`),
    ...command.options.map(
      ({ long, required }) => `flag ${command.name()} ${long}${required ? ' VALUE' : ''}`,
    ),
  ]);
}

function keysOf(owner: string, shape, prefix = ''): string[] {
  return Object.entries(shape ?? {}).flatMap(([name, option]) => {
    const { members, values, words = [] } = factsOf(option);
    const path = prefix + name;
    return [
      `key ${owner} ${path}`,
      ...words.map((word) => `key ${owner} ${path}=${word}`),
      ...(members === factsOf(s3Options).members ? [] : keysOf(owner, members, `${path}.`)),
      ...keysOf(owner, values && factsOf(values).members, `${path}.*.`),
    ];
  });
}

async function jobKeys() {
  const shared = { job: jobOptions, engine: engineOptions, target: paceOptions, s3: s3Options };
  const lines = Object.entries(shared).flatMap(([owner, spec]) => keysOf(owner, factsOf(spec).members));
  for (const { schemes, extensions, load } of CONNECTORS) {
    const { connector } = await load();
    lines.push(...schemes.map((one) => `location ${one}:`), ...extensions.map((one) => `location *${one}`));
    for (const side of ['source', 'target']) {
      lines.push(...keysOf(`${schemes[0]}-${side}`, connector[side]?.options.shape));
    }
  }
  for (const [name, load] of STEPS) {
    lines.push(`step ${name}`, ...keysOf(name, factsOf((await load()).options).members));
  }
  return lines;
}

/** A result's fields are those that its command prints with `--json`. */
function library() {
  const files = {
    vecferry: MANIFEST.exports['.'].types,
    'vecferry/testing': MANIFEST.exports['./testing'].types,
  };
  const program = ts.createProgram(
    Object.values(files).map((file) => join(ROOT, file)),
    {
      module: ts.ModuleKind.NodeNext,
      strict: true,
      types: [],
    },
  );
  const checker = program.getTypeChecker();
  const isOurs = (symbol) =>
    !symbol.name.startsWith('__@') &&
    symbol.declarations?.some((node) => node.getSourceFile().fileName.startsWith(join(ROOT, 'dist')));

  const exported = Object.entries(files).flatMap(([entry, file]) =>
    checker
      .getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(join(ROOT, file))))
      .map((given) => {
        const symbol = given.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(given) : given;
        const isType = symbol.flags & ts.SymbolFlags.Type;
        const line = `export ${entry} ${symbol.flags & ts.SymbolFlags.Value ? '' : 'type '}${given.name}`;
        const type = isType ? checker.getDeclaredTypeOfSymbol(symbol) : checker.getTypeOfSymbol(symbol);
        return { line, name: given.name, type };
      }),
  );
  const shown = exported.filter(({ name }) => SHOWN.has(name));
  const lines = new Set<string>(shown.map(({ line }) => line));

  const isListedElsewhere = (type: ts.Type) =>
    exported.some(
      (one) => one.type === type && (shown.includes(one) || ['JobSpec', 'Plugin'].includes(one.name)),
    );

  /** A member is named by the way to it from an export, so the names of inner types and parameters are free to change. */
  function walk(type: ts.Type, path: string, above: ts.Type[]) {
    if (above.includes(type) || (above.length > 0 && isListedElsewhere(type))) {
      return;
    }
    const into = (next: ts.Type, step = '') => walk(next, path + step, [...above, type]);
    const inner = type.isUnion() ? type.types : checker.getTypeArguments(type as ts.TypeReference);
    (type.isUnion() || !isOurs(type.symbol ?? { name: '' }) ? inner : []).forEach((one) => into(one));
    for (const signature of type.getCallSignatures()) {
      signature.parameters.forEach((one, place) => into(checker.getTypeOfSymbol(one), `(${place + 1})`));
      into(signature.getReturnType(), '()');
    }
    for (const member of type.isUnion() ? [] : checker.getPropertiesOfType(type).filter(isOurs)) {
      if (SHOWN.has(member.name)) {
        lines.add(`member ${path}.${member.name}`);
        into(checker.getTypeOfSymbol(member), `.${member.name}`);
      }
    }
  }
  shown.forEach(({ type, name }) => walk(type, name, []));
  return [...Object.keys(MANIFEST.exports).map((path) => `entry ${path.replace('.', 'vecferry')}`), ...lines];
}

function variables() {
  const texts = readdirSync(join(ROOT, 'dist'), { recursive: true, encoding: 'utf8' })
    .filter((name) => name.endsWith('.js'))
    .map((name) => readFileSync(join(ROOT, 'dist', name), 'utf8'));
  return texts.flatMap((text) => text.match(/\bVECFERRY_[A-Z_]+/g) ?? []).map((name) => `variable ${name}`);
}

function fieldsOf(schema, path: string): string[] {
  return [
    ...(schema?.enum ?? []).map((word) => `${path}=${word}`),
    ...(schema?.items ? fieldsOf(schema.items, `${path}[]`) : []),
    ...Object.entries(schema?.properties ?? {}).flatMap(([name, inner]) => [
      `${path}.${name}`,
      ...fieldsOf(inner, `${path}.${name}`),
    ]),
  ];
}

/** From a running service's OpenAPI document and metrics. */
export function serviceSurface({ paths }, metrics: string) {
  const lines = [...metrics.matchAll(/^# TYPE (vecferry_\w+)/gm)].map(([, name]) => `metric ${name}`);
  const schemaOf = (part) => part?.content?.['application/json']?.schema;
  for (const [path, operations] of Object.entries(paths)) {
    for (const [method, { responses, requestBody, operationId }] of Object.entries(operations)) {
      const status = Object.keys(responses)[0];
      lines.push(
        `route ${method.toUpperCase()} ${path} ${status} ${operationId}`,
        ...fieldsOf(schemaOf(requestBody), `api ${operationId}(body)`),
        ...fieldsOf(schemaOf(responses[status]), `api ${operationId}`),
      );
    }
  }
  return lines;
}

export async function packageSurface() {
  return [...commands(), ...(await jobKeys()), ...library(), ...variables()];
}
