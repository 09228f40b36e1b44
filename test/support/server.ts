import { afterAll, beforeAll, expect } from 'vitest';
import { MYSQL_SERVER, startMysql } from '../servers/mysql.js';
import { isShared, sharedServer } from '../servers/shared.js';
import { inProcess, jobWords, OWN_PREFIX, vecferry } from './command.js';
import { python } from './oracle.js';

/** Milvus spends CPU on every collection that it has, so a file's own go when the file ends. */
const DROP_COLLECTIONS = `
for database in client.list_databases():
    client = connect(port, db_name=database)
    for collection in client.list_collections():
        owner = collection if database == "default" else database
        if owner.startswith(prefix) or owner in names:
            for alias in client.describe_collection(collection)["aliases"]:
                client.drop_alias(alias)
            client.drop_collection(collection)`;

/**
 * A server for the tests of one file or `describe`. It gets all that `startServer` gives.
 *
 * A plain `startMilvus`, `startS3` or another function of servers/shared.js stands for the run's one server of that
 * kind. There a file takes its names from `fresh()`, or uses names that no other file does. Any other function, such as
 * `() => startMilvus(settings)`, starts a server of the file's own.
 */
export function useServer(startServer, { user = '', password = '' } = {}) {
  const names = new Set<string>();
  const server = {
    port: 0,
    stop: async () => {},
    /** The location of a collection on it, or on a proxy in front of it. */
    at(collection: string, port = server.port) {
      names.add(collection.split('/')[0]);
      return `milvus://${user && `${user}:${password}@`}127.0.0.1:${port}/${collection}`;
    },
    /** Python with `client` connected to it. */
    python: (code: string, args = {}) => {
      const indent = /^ */.exec(code.replace(/^\n+/, ''))![0];
      const connect = `${indent}client = connect(port, user=user, password=password)\n`;
      return python(connect + code, { ...args, port: server.port, user, password });
    },
  };
  beforeAll(async () => {
    const version = startServer === startMysql ? MYSQL_SERVER : '';
    Object.assign(server, await (isShared(startServer) ? sharedServer(startServer, version) : startServer()));
  });
  afterAll(async () => {
    if (server.port && startServer.name.startsWith('startMilvus')) {
      await server.python(DROP_COLLECTIONS, { prefix: OWN_PREFIX, names: [...names] });
    }
    await server.stop();
  });
  return server;
}

function syncAndVerifyThrough(command: typeof vecferry) {
  return async (source: string, target: string, set = {}, ...flags: string[]) => {
    const words = [...jobWords(source, target, set), ...flags];
    const synced = await command('sync', ...words);
    expect(synced.code, synced.stderr).toBe(0);
    const verified = await command('verify', ...words);
    expect(verified.json, verified.stdout).toMatchObject({
      equal: true,
      rows: { matching: synced.json.rows.written + synced.json.rows.unchanged },
    });
    return synced.json;
  };
}

/** Syncs, expects success, and expects `verify` to agree. Gives the sync's result. */
export const syncAndVerify = syncAndVerifyThrough(inProcess);

/** The same in processes of their own, which must load all that they need, and end. Every store has such a test. */
export const syncAndVerifyApart = syncAndVerifyThrough(vecferry);
