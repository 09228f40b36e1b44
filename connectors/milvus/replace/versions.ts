// Finds the versions of a name: the collections that mode replace built for it or set aside. Changes nothing.
import { valueOf } from '../rpc/messages.js';
import { describeIfThere, listAliases } from '../server/catalog.js';
import { about, type Connection } from '../server/connection.js';
import { isVersionName, type Mark, MARK_PROPERTY, parseMark } from './mark.js';

/** A collection's own name, with its aliases and its mark. */
export interface Holder {
  readonly collection: string;
  readonly aliases: readonly string[];
  readonly mark: Mark | undefined;
}

export interface Version extends Holder {
  readonly mark: Mark;
}

/** The collection that the connection's name leads to now. */
export async function findHolder(connection: Connection): Promise<Holder | undefined> {
  const reply = await describeIfThere(connection);
  return (
    reply && {
      collection: reply.schema.name,
      aliases: await listAliases(connection, reply),
      mark: parseMark(valueOf(reply.properties, MARK_PROPERTY)),
    }
  );
}

export function isVersion(holder: Holder | undefined, name = holder?.mark?.name): holder is Version {
  return holder?.mark !== undefined && holder.mark.name === name && isVersionName(holder.collection, name);
}

export async function listVersions(connection: Connection): Promise<Version[]> {
  const name = connection.collection;
  const listed = (await connection.ask('ShowCollections')).collection_names;
  const holders = await Promise.all(
    listed.filter((other) => isVersionName(other, name)).map((other) => findHolder(about(connection, other))),
  );
  return holders.filter((holder) => isVersion(holder, name));
}

/** A database's collections as users know them: a version that serves goes by its name, and the others are left out. */
export async function servedNames(connection: Connection, listed: readonly string[]): Promise<string[]> {
  const names: string[] = [];
  for (const collection of listed) {
    const holder = isVersionName(collection) ? await findHolder(about(connection, collection)) : undefined;
    names.push(
      ...(isVersion(holder) ? holder.aliases.filter((as) => as === holder.mark.name) : [collection]),
    );
  }
  return names;
}
