// Parses `milvus://` and `milvus-lite:` locations.
import { resolve } from 'node:path';
import type { Address } from '../../src/core/contracts/connector.js';
import { invalid } from '../../src/core/errors.js';
import { isPath, PATH_RULE } from '../../src/core/text/redact.js';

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

function unescape(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

function parseCredentials(userInfo: string): Credentials {
  const colon = userInfo.indexOf(':');
  if (colon < 0) {
    return userInfo === '' ? {} : { token: unescape(userInfo) };
  }
  return { user: unescape(userInfo.slice(0, colon)), password: unescape(userInfo.slice(colon + 1)) };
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

/** Parsed by hand: the last `@` ends the credentials, so a password may hold `@`, `/` or `#` unescaped. */
export function parseAddress(uri: string, folder: string): MilvusAddress {
  const lite = /^milvus-lite:(.*)$/is.exec(uri);
  if (lite) {
    return parseLite(lite[1], folder);
  }
  const match = /^milvus(\+https)?:\/\/(?:(.*)@)?(\[[\da-f:.]+\]|[\w.-]+)(?::(\d{1,5}))?(\/[^?#@]*)?$/is.exec(
    uri,
  );
  if (!match) {
    throw invalid('this is not a Milvus location', `${SERVER_FORM}, and give options as job keys`);
  }
  const [, https, userInfo = '', host, portText, path = ''] = match as (string | undefined)[];
  const port = Number(portText ?? (https ? 443 : 19530));
  const names = path.split('/').filter((name) => name !== '');
  if (names.length < 1 || names.length > 2 || port < 1 || port > 65535) {
    throw invalid(
      names.length === 0 ? 'the location names no collection' : 'this is not a Milvus location',
      SERVER_FORM,
    );
  }
  const collection = checkName('collection', names[names.length - 1]);
  const database = names.length === 2 ? checkName('database', names[0]) : undefined;
  const hostPort = `${host?.toLowerCase()}:${port}`;
  const shownPath = database && database !== DEFAULT_DATABASE ? `${database}/${collection}` : collection;
  return {
    display: `milvus${https ? '+https' : ''}://${hostPort}/${shownPath}`,
    isGroup: collection === EVERY_COLLECTION,
    server: { hostPort, tls: https !== undefined },
    credentials: parseCredentials(userInfo),
    database,
    collection,
  };
}
