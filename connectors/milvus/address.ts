// Parses `milvus://` and `milvus-lite:` locations.
import { resolve } from 'node:path';
import { type Address, invalid, isPath, parseServerLocation, PATH_RULE } from 'vecferry/connector';

export const DEFAULT_DATABASE = 'default';
export const NAME = /^[A-Za-z_]\w{0,254}$/;
const NAME_RULE = 'up to 255 letters, digits and underscores, not starting with a digit';

const EVERY_COLLECTION = '*';

const SERVER_FORM = 'write milvus://[user:password@]host[:port]/[database/]collection';

export interface Credentials {
  readonly user?: string;
  readonly password?: string;
  readonly token?: string;
}

export interface MilvusAddress extends Address {
  /** A server's `host:port`, or the data folder of an embedded Milvus Lite. */
  readonly server: { readonly hostPort: string; readonly tls: boolean } | { readonly liteFolder: string };
  readonly credentials: Credentials;
  readonly database: string | undefined;
  readonly collection: string;
}

/** The API key, else `user:password`. Empty when the job gives neither. */
export function authToken({ user, password = '', token = '' }: Credentials): string {
  return token !== '' || user === undefined ? token : `${user}:${password}`;
}

function checkName(kind: string, name: string): string {
  if (!NAME.test(name) && !(kind === 'collection' && name === EVERY_COLLECTION)) {
    throw invalid(`Milvus does not allow this ${kind} name`, `use ${NAME_RULE}`);
  }
  return name;
}

function parseLite(path: string, folder: string): MilvusAddress {
  const match = /^(.+)[\\/]([^\\/]+)$/.exec(path);
  if (!match) {
    throw invalid('the location names no collection', 'write milvus-lite:demo.db/collection');
  }
  if (!isPath(match[1])) {
    throw invalid('milvus-lite: takes a path', PATH_RULE);
  }
  const liteFolder = resolve(folder, match[1]);
  const collection = checkName('collection', match[2]);
  const display = `milvus-lite:${liteFolder}/${collection}`;
  const isGroup = collection === EVERY_COLLECTION;
  return { display, isGroup, server: { liteFolder }, credentials: {}, database: undefined, collection };
}

export function parseAddress(uri: string, folder: string): MilvusAddress {
  const lite = /^milvus-lite:(.*)$/is.exec(uri);
  if (lite) {
    return parseLite(lite[1], folder);
  }
  const server = parseServerLocation(uri);
  if (!server || server.names.length > 2) {
    throw invalid('this is not a Milvus location', `${SERVER_FORM}, and give options as job keys`);
  }
  const { scheme, user, password, host, names } = server;
  if (names.length === 0) {
    throw invalid('the location names no collection', SERVER_FORM);
  }
  const tls = scheme === 'milvus+https';
  const collection = checkName('collection', names[names.length - 1]);
  const database = names.length === 2 ? checkName('database', names[0]) : undefined;
  const hostPort = `${host}:${server.port ?? (tls ? 443 : 19530)}`;
  const shownPath = database && database !== DEFAULT_DATABASE ? `${database}/${collection}` : collection;
  return {
    display: `${scheme}://${hostPort}/${shownPath}`,
    isGroup: collection === EVERY_COLLECTION,
    server: { hostPort, tls },
    credentials: password === undefined ? { token: user } : { user, password },
    database,
    collection,
  };
}
