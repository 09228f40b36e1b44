// All that users' scripts, job files and programs can name, one line each, as the built package has it now.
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

  /** Each member is listed under the type that declares it, if that has a name. */
  const [lines, seen] = [new Set<string>(), new Set()];
  function walk(type: ts.Type, path: string) {
    if (seen.has(type)) {
      return;
    }
    seen.add(type);
    const inner = type.isUnion() ? type.types : checker.getTypeArguments(type as ts.TypeReference);
    (type.isUnion() || !isOurs(type.symbol ?? { name: '' }) ? inner : []).forEach((one) => walk(one, path));
    for (const signature of type.getCallSignatures()) {
      signature.parameters.forEach((one) => walk(checker.getTypeOfSymbol(one), `${path}(${one.name})`));
      walk(signature.getReturnType(), `${path}()`);
    }
    for (const member of type.isUnion() ? [] : checker.getPropertiesOfType(type).filter(isOurs)) {
      const owner = (member.declarations[0].parent as ts.InterfaceDeclaration).name?.text ?? path;
      lines.add(`member ${owner}.${member.name}`);
      walk(checker.getTypeOfSymbol(member), `${owner}.${member.name}`);
    }
  }
  for (const [name, file] of Object.entries(files)) {
    for (const given of checker.getExportsOfModule(
      checker.getSymbolAtLocation(program.getSourceFile(join(ROOT, file))),
    )) {
      const symbol = given.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(given) : given;
      const isType = symbol.flags & ts.SymbolFlags.Type;
      lines.add(`export ${name} ${symbol.flags & ts.SymbolFlags.Value ? '' : 'type '}${given.name}`);
      walk(isType ? checker.getDeclaredTypeOfSymbol(symbol) : checker.getTypeOfSymbol(symbol), given.name);
    }
  }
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
