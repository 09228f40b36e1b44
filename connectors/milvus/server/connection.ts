// Connects to a server, or starts an embedded Milvus Lite, and finds out its version.
import { lookup } from 'node:dns/promises';
import { failed, invalid, type RunContext, TransientError } from 'vecferry/connector';
import { DEFAULT_DATABASE, type MilvusAddress } from '../address.js';
import type { ConnectionOptions, JobSide } from '../options.js';
import { type CallSettings, type ClientSettings, MilvusClient } from '../rpc/client.js';
import { TimeoutError, UnimplementedError } from '../rpc/errors.js';
import type { Method, Replies } from '../rpc/messages.js';
import { describeServer, type Server } from './features.js';

const CONNECT_TIMEOUT_MS = 5000;

/** A server that has answered, and the one collection that a job is about. */
export interface Connection {
  readonly server: Server;
  readonly context: RunContext;
  /** The server's data folder or resolved address, which is the same however the location spells it. */
  readonly home: string;
  /** How the server was reached, for its REST API. */
  readonly access: Pick<ClientSettings, 'hostPort' | 'tls' | 'credentials' | 'timeoutMs'>;
  readonly database: string;
  readonly collection: string;
  /** Calls once, for the job's database and collection. For writes, whose retries the engine decides. */
  send<Name extends Method>(method: Name, request: object, uninterruptible?: boolean): Promise<Replies[Name]>;
  /** Calls with retries. Only for requests that are safe to repeat. */
  ask<Name extends Method>(method: Name, request?: object): Promise<Replies[Name]>;
  close(): Promise<void>;
}

/** The same connection, for another collection of its database. */
export function forCollection(connection: Connection, collection: string): Connection {
  const send: Connection['send'] = (method, request, uninterruptible) =>
    connection.send(method, { collection_name: collection, ...request }, uninterruptible);
  const ask: Connection['ask'] = (method, request = {}) =>
    connection.context.retry(() => send(method, request));
  return { ...connection, collection, send, ask };
}

/** Zilliz Cloud may answer GetVersion with the tag of a build, and say what it is only to Connect. */
async function identifyServer(client: MilvusClient, settings: CallSettings): Promise<Server> {
  const { version } = await client.call('GetVersion', {}, settings);
  const server = describeServer(version);
  if (server.isLite || server.isZilliz || /\d+\.\d+\.\d+/.test(version)) {
    return server;
  }
  const hello = { client_info: { sdk_type: 'vecferry' } };
  const reply = await client.call('Connect', hello, settings).catch(() => undefined);
  const product = describeServer(reply?.server_info?.build_tags ?? '');
  return product.isZilliz ? product : server;
}

/** A server that is down should be reported at once, so only a connection that stalls gets a second try. */
async function handshake(client: MilvusClient, access: Connection['access'], tries = 2): Promise<Server> {
  const { hostPort, tls, timeoutMs } = access;
  const settings = { database: DEFAULT_DATABASE, timeoutMs: Math.min(timeoutMs, CONNECT_TIMEOUT_MS) };
  try {
    return await identifyServer(client, settings);
  } catch (error) {
    if (error instanceof TimeoutError && tries > 1) {
      return handshake(client, access, tries - 1);
    }
    if (error instanceof UnimplementedError) {
      await client.call('HasCollection', { collection_name: 'vecferry' }, settings).catch(() => {
        throw invalid(
          `the server at ${hostPort} is not Milvus`,
          'check the port; Milvus listens on 19530 by default',
        );
      });
      return describeServer(undefined);
    }
    if (error instanceof TransientError) {
      const tlsHint = tls ? '' : ', and use milvus+https:// if it has TLS';
      throw failed(
        error.message,
        error.hint ?? `check the host and port and that Milvus is running${tlsHint}`,
      );
    }
    throw error;
  }
}

async function addressOf(hostPort: string): Promise<string> {
  const [, host = '', port] = /^\[?(.*?)\]?:(\d+)$/.exec(hostPort) ?? [];
  const found = await lookup(host, { all: true }).catch(() => []);
  const [address = host] = found.map((entry) => entry.address).sort();
  return `${/^(127\.|::1?$|0\.0\.0\.0$)/.test(address) ? 'localhost' : address}:${port}`;
}

export async function connect(
  address: MilvusAddress,
  options: ConnectionOptions,
  context: RunContext,
  side: JobSide,
): Promise<Connection> {
  const at = address.server;
  const endpoint =
    'liteFolder' in at ? await (await import('./lite.js')).startLite(at.liteFolder, context) : at;
  const tls = options.tls ?? ('tls' in endpoint && endpoint.tls ? {} : undefined);
  const { user = address.credentials.user, password = address.credentials.password } = options;
  // `milvus://name@host` is a token, unless a password comes with it.
  const bareName = address.credentials.token;
  const isUserName = options.password !== undefined || options.user !== undefined;
  const credentials = {
    user: user ?? bareName,
    password,
    token: options.token ?? (isUserName ? undefined : bareName),
  };

  let client: MilvusClient | undefined;
  const close = async (): Promise<void> => {
    client?.close();
    if ('stop' in endpoint) {
      await endpoint.stop();
    }
  };
  try {
    const { hostPort } = endpoint;
    const access = { hostPort, tls, credentials, timeoutMs: options.timeout };
    const opened = await MilvusClient.create({ ...access, side, signal: context.signal });
    client = opened;
    const { collection, database = DEFAULT_DATABASE } = address;
    const send: Connection['send'] = (method, request, uninterruptible) => {
      const scope = { database: /Databases?$/.test(method) ? DEFAULT_DATABASE : database, uninterruptible };
      return opened.call(method, { db_name: database, collection_name: collection, ...request }, scope);
    };
    return {
      server: await handshake(opened, access),
      context,
      home: 'folder' in endpoint ? endpoint.folder : await addressOf(hostPort),
      access,
      database,
      collection,
      send,
      ask: (method, request = {}) => context.retry(() => send(method, request)),
      close,
    };
  } catch (error) {
    await close();
    throw error;
  }
}
