// A properties file with the options of zilliztech/spark-milvus, under the names of either of its generations.
import { Properties } from 'properties-file/parser';
import { invalid } from '../../core/errors.js';
import { didYouMean } from '../../core/text/suggest.js';
import type { Side } from '../check-job.js';
import type { Mapping } from '../layer.js';
import { locationOf, readCollection, readName, readServer, type Server } from './location.js';
import { type ConvertedJob, literal, type Reasons, Settings } from './settings.js';

/** On the command line, this word stands for the collection that the file names. */
const THIS_END = 'milvus';

const KEY = 'milvus.collection.primaryKeyField';
const AUTO_ID = 'milvus.collection.autoID';
const VECTOR = 'milvus.collection.vectorField';
const DIMENSION = 'milvus.collection.vectorDim';
const PARTITION = 'milvus.partition.name';
const FILTER = 'milvus.filter';
/**
 * For each of vecferry's TLS options, the Spark names that set it. Those under `milvus.secure` count only when that
 * is true.
 */
const TLS = {
  ca: ['milvus.ca.pem', 'milvus.server.pem', 'milvus.secure.caCert', 'milvus.secure.serverPemPath'],
  cert: ['milvus.client.pem', 'milvus.secure.clientCert'],
  key: ['milvus.client.key', 'milvus.secure.clientKey'],
  server_name: ['milvus.secure.serverName'],
};
const KNOWN = [
  ...['uri', 'host', 'port', 'token', 'username', 'password', 'secure', 'database.name'].map(
    (name) => `milvus.${name}`,
  ),
  ...[KEY, AUTO_ID, VECTOR, DIMENSION, PARTITION, FILTER, ...Object.values(TLS).flat()],
];
const READ_OPTION =
  /^(milvus\.(filter|extra\.columns|partitions|segments|(partition|segment|field)\.id|read(er)?\..*)|fieldIDs)$/i;

const REASONS: Reasons = [
  [
    /^milvus\.(insertMaxBatchSize$|read\.(batch|arrow)\.)/i,
    'batches are sized in bytes, by target.batch_bytes',
  ],
  [/^milvus\.retry\./i, 'retries back off by themselves, for as long as retry_for says'],
  [/^milvus\.collection\.(pkType|id)$/i, 'vecferry asks the server for it'],
  [
    /^milvus\.(partitions$|segments$|(partition|segment)\.id$|(client\.)?snapshot\.)/i,
    'the job takes the whole live collection; narrow it with source.partitions or source.where',
  ],
  [/^(milvus\.field\.id|fieldIDs)$/i, 'the job takes every field; name some under source.columns'],
  [/^milvus\.extra\.columns$/i, "a row's partition comes as the column $partition"],
  [
    /^(milvus\.(bucket$|rootpath$|fs$|storage\.|writer?\.|backfill\.)|(s3|fs)\.)/i,
    "the job goes through the server; via: bulk on a target, and via: binlog on a source, use Milvus's storage",
  ],
  [/^zillizcloud\./i, 'the job inserts; for bulk imports, set target.via: bulk, staging and zilliz'],
  [/^(vector|milvus)\.search\./i, 'a job copies rows, and does not search'],
  [/^milvus\.secure\./i, 'milvus.secure is not true'],
  [
    /^(milvus\.collection\.(primaryKeyField|autoID|vector\w+)|vector\..+\.dim)$/i,
    'it is for writing, and this job reads Milvus',
  ],
  [/^milvus\.filter$/i, 'it is for reading, and this job writes to Milvus'],
  [/^spark\./i, 'it is a setting of Spark itself'],
];

export function hasSparkOptions(text: string): boolean {
  return /^[^\S\n]*milvus\.\w/im.test(text);
}

function readSettings(text: string, file: string): Settings {
  const settings = new Properties(text).getProperties().map(({ key, value, startingLineNumber }) => ({
    name: key.trim(),
    // Java would keep the quotes, which no one who types them means.
    value: /^\s*(["'])([^"']*)\1\s*$/.exec(value)?.[2] ?? value,
    place: `${file}:${startingLineNumber}`,
  }));
  return new Settings(file, settings);
}

function readAddress(settings: Settings): Server {
  if (settings.has('milvus.uri')) {
    ['milvus.host', 'milvus.port'].forEach((name) => settings.leave(name, 'milvus.uri takes its place'));
    return readServer(settings, 'milvus.uri');
  }
  const server = readServer(settings, 'milvus.host', 'localhost');
  const port = settings.text('milvus.port') ?? server.port ?? '19530';
  if (!/^\d{1,5}$/.test(port)) {
    throw settings.mistake('milvus.port', 'must be a port number');
  }
  return { ...server, port };
}

function readCredentials(settings: Settings, side: Side): Mapping {
  const token = settings.text('milvus.token');
  if (token !== undefined) {
    ['milvus.username', 'milvus.password'].forEach((name) =>
      settings.leave(name, 'milvus.token takes its place'),
    );
    return { [`${side}.token`]: token };
  }
  const [user, password] = [settings.text('milvus.username'), settings.text('milvus.password')];
  // Spark-Milvus has a default for each of the two.
  return (user ?? password) === undefined
    ? {}
    : { [`${side}.user`]: literal(user ?? 'root'), [`${side}.password`]: password ?? '' };
}

function readTls(settings: Settings, side: Side, isSecure: boolean): Mapping {
  const options = Object.entries(TLS).map(([option, names]): [string, string | undefined] => {
    const [first, ...others] = names.filter(
      (name) => settings.has(name) && (isSecure || !name.includes('secure')),
    );
    others.forEach((name) => settings.leave(name, `${first} takes its place`));
    return [`${side}.tls.${option}`, first && literal(settings.text(first) ?? '')];
  });
  return Object.fromEntries(options);
}

function vectorTypes(settings: Settings): Mapping | undefined {
  const typeFrom = (name: string): string => {
    const dimension = settings.text(name);
    if (dimension !== undefined && !/^[1-9]\d*$/.test(dimension)) {
      throw settings.mistake(name, 'must be a whole number');
    }
    return dimension === undefined ? 'float_vector' : `float_vector(${dimension})`;
  };
  for (const name of settings.names().filter((candidate) => /^vector\..+\.dim$/i.test(candidate))) {
    settings.leave(name, "a vector's dimension is read from the data; target.types can set it");
  }
  const field = settings.text(VECTOR);
  if (field === undefined) {
    settings.leave(DIMENSION, `there is no ${VECTOR}, and a vector's dimension is read from the data`);
    return undefined;
  }
  return { [field]: typeFrom(DIMENSION) };
}

function writeOptions(settings: Settings): Mapping {
  const shared = { 'target.partition': settings.text(PARTITION), 'target.types': vectorTypes(settings) };
  if (settings.flag(AUTO_ID)) {
    settings.leave(
      KEY,
      'with auto IDs it is not a column of the source; name one that identifies a row under key',
    );
    settings.leave(
      AUTO_ID,
      'the job has mode append, and a new collection gets auto IDs only if the job has no key',
    );
    return { ...shared, mode: 'append' };
  }
  // Spark-Milvus never deletes, and mode sync would.
  const key = settings.text(KEY);
  return { ...shared, mode: 'upsert', key: key && literal(key) };
}

function readOptions(settings: Settings): Mapping {
  const filter = settings.text(FILTER);
  return { 'source.partitions': settings.text(PARTITION), 'source.where': filter && literal(filter) };
}

/** The side that Milvus is on, and the location of the other end. */
function chooseEnds(settings: Settings, ends: readonly string[], collection: string): [Side, string] {
  if (ends.length < 2 && !ends.includes(THIS_END)) {
    const isRead = settings.names().some((name) => READ_OPTION.test(name));
    return [isRead ? 'source' : 'target', ends[0] ?? `${collection}.parquet`];
  }
  if (ends.length !== 2 || ends.filter((end) => end === THIS_END).length !== 1) {
    throw invalid(
      `${settings.file} names one end of the job, and the word ${THIS_END} stands for it`,
      `give "SOURCE ${THIS_END}" to write to that collection, or "${THIS_END} TARGET" to read it`,
    );
  }
  return ends[0] === THIS_END ? ['source', ends[1]] : ['target', ends[0]];
}

/** `ends` are the command's locations: none, the other end, or both with one of them the word `milvus`. */
export function fromSparkMilvus(text: string, file: string, ends: readonly string[]): ConvertedJob {
  const settings = readSettings(text, file);
  const collection = readCollection(settings, 'milvus.collection.name');
  const [side, other] = chooseEnds(settings, ends, collection);
  const server = readAddress(settings);
  const isTls = settings.flag('milvus.secure') === true || server.isTls;
  // Without a port, only an https:// address means 443.
  const port = server.port ?? (server.isTls ? undefined : '19530');
  const database = readName(settings, 'milvus.database.name') ?? server.database;
  const location = locationOf({ host: server.host, port, isTls, database }, collection);
  const set = {
    ...readCredentials(settings, side),
    ...readTls(settings, side, isTls),
    ...(side === 'source' ? readOptions(settings) : writeOptions(settings)),
  };
  const unknown = (name: string): string => `vecferry does not know this option${didYouMean(name, KNOWN)}`;
  const [source, target] = side === 'source' ? [location, other] : [other, location];
  return { source, target, set, notCarried: settings.close(REASONS, unknown) };
}
