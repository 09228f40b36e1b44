// The migration.yaml of zilliztech/milvus-migration, in its milvus2x mode.
import { invalid } from '../../core/errors.js';
import { didYouMean } from '../../core/text/suggest.js';
import type { Side } from '../check-job.js';
import { isMapping, type KeyPath, type Mapping } from '../layer.js';
import { parseYaml } from '../yaml-layer.js';
import { locationOf, readCollection, readName, readServer } from './location.js';
import { type ConvertedJob, literal, type Reasons, type Setting, Settings } from './settings.js';

const WORK_MODE = 'dumper.worker.workMode';
const FIELDS = 'meta.fields';
const CLOSE_DYNAMIC = 'meta.milvus.closeDynamicField';
const AUTO_ID = 'meta.milvus.autoId';
const WRITE_MODE = 'target.milvus2x.writeMode';
const CONNECTION = ['endpoint', 'username', 'password', 'database'];
const KNOWN = [
  ...[FIELDS, CLOSE_DYNAMIC, AUTO_ID, WRITE_MODE, 'meta.milvus.collection'],
  ...CONNECTION.flatMap((name) => [`source.milvus2x.${name}`, `target.milvus2x.${name}`]),
];

const REASONS: Reasons = [
  [/\.bufferSize$/i, 'batches are sized in bytes, by target.batch_bytes'],
  [/^(dumper|loader)\.worker\.limit$/i, 'the pace is set by source.concurrency and target.concurrency'],
  [/^meta\.version$/i, 'vecferry asks the server for its version'],
  [/\.grpc\.maxCall/i, 'vecferry shrinks a request or a page that is too large by itself'],
  [
    /^meta\.milvus\.(shardNum|consistencyLevel)$/i,
    "a new collection gets the source's; for another, create the collection first",
  ],
  [/^(source|target)\.(mode$|remote\.|local\.|create\.)/i, 'the milvus2x mode does not use it either'],
];

function readSettings(text: string, file: string): Settings {
  const { value: root, place } = parseYaml(text, file);
  // A connection's setting that is a mapping is a placeholder such as {host}, and stays one value.
  const flatten = (value: unknown, path: KeyPath): Setting[] =>
    isMapping(value) && !CONNECTION.includes(String(path.at(-1)))
      ? Object.entries(value).flatMap(([key, item]) => flatten(item, [...path, key]))
      : [{ name: path.join('.'), value, place: (place(path, 'key') ?? file).replace(/:\d+$/, '') }];
  return new Settings(file, flatten(root, []));
}

function checkMode(settings: Settings): void {
  const mode = settings.text(WORK_MODE);
  if (mode === undefined) {
    throw invalid(
      `${settings.file} has neither ${WORK_MODE} nor milvus.* options`,
      '--from takes the migration.yaml of milvus-migration, or a properties file of Spark-Milvus options',
    );
  }
  if (mode.toLowerCase() !== 'milvus2x') {
    throw settings.mistake(
      WORK_MODE,
      `is ${mode}, and only milvus2x can be converted`,
      'vecferry does not read Elasticsearch, Faiss or Milvus 1.x; export the rows as Parquet or JSON, and sync those',
    );
  }
}

function readEnd(settings: Settings, side: Side, collection: string, set: Mapping): string {
  const server = readServer(settings, `${side}.milvus2x.endpoint`);
  const database = readName(settings, `${side}.milvus2x.database`) ?? server.database;
  const user = settings.text(`${side}.milvus2x.username`);
  if (user === undefined) {
    settings.leave(`${side}.milvus2x.password`, 'it has no username to go with');
  } else {
    set[`${side}.user`] = literal(user);
    set[`${side}.password`] = settings.text(`${side}.milvus2x.password`);
  }
  return locationOf({ ...server, database }, collection);
}

function readColumns(settings: Settings): string[] | undefined {
  const fields = settings.take(FIELDS) ?? [];
  const closesDynamic = settings.flag(CLOSE_DYNAMIC);
  const nameOf = (field: unknown): unknown =>
    isMapping(field) ? Object.entries(field).find(([key]) => key.toLowerCase() === 'name')?.[1] : field;
  const names = Array.isArray(fields) ? fields.map(nameOf) : [undefined];
  if (!names.every((name) => typeof name === 'string')) {
    throw settings.mistake(FIELDS, 'must be a list of "- name: FIELD"');
  }
  if (names.length === 0) {
    if (closesDynamic) {
      settings.leave(
        CLOSE_DYNAMIC,
        'to leave the dynamic field behind, list the other fields under source.columns',
      );
    }
    return undefined;
  }
  if (!closesDynamic) {
    settings.leave(
      FIELDS,
      'the fields are in source.columns, but the file does not say whether there is a dynamic field; add $meta there to copy one',
    );
  }
  return [...new Set(names)].map(literal);
}

export function fromMilvusMigration(text: string, file: string): ConvertedJob {
  const settings = readSettings(text, file);
  checkMode(settings);
  if ((settings.text('meta.mode') ?? 'config').toLowerCase() !== 'config') {
    settings.leave('meta.mode', 'only what this file holds is converted');
  }
  const collection = readCollection(settings, 'meta.collection');
  // milvus-migration never deletes, and mode sync would.
  const set: Mapping = { mode: 'upsert', 'source.columns': readColumns(settings) };
  const source = readEnd(settings, 'source', collection, set);
  const target = readEnd(settings, 'target', readName(settings, 'meta.milvus.collection') ?? collection, set);
  if (settings.text(WRITE_MODE)?.toLowerCase() !== 'upsert') {
    settings.leave(WRITE_MODE, 'the job has mode upsert, so that a second run doubles no row');
  }
  if (settings.flag(AUTO_ID)) {
    settings.leave(AUTO_ID, 'a new collection has auto ID off, so that every key keeps its value');
  }
  const unknown = (name: string): string => `vecferry does not know this setting${didYouMean(name, KNOWN)}`;
  return { source, target, set, notCarried: settings.close(REASONS, unknown) };
}
