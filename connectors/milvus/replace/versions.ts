// Finds the versions of a name: the collections that mode replace built for it or set aside. Changes nothing.
import { valueOf } from '../rpc/messages.js';
import { describeIfThere, listAliases } from '../server/catalog.js';
import { type Connection, forCollection } from '../server/connection.js';
import { isVersionName, MARK_PROPERTY, parseMark, type VersionMark } from './mark.js';

/** A collection's own name, with its aliases and its mark. */
export interface NamedCollection {
  readonly collection: string;
  readonly aliases: readonly string[];
  readonly mark: VersionMark | undefined;
}

export interface CollectionVersion extends NamedCollection {
  readonly mark: VersionMark;
}

/** The collection that the connection's name leads to now. */
export async function resolveName(connection: Connection): Promise<NamedCollection | undefined> {
  const reply = await describeIfThere(connection);
  return (
    reply && {
      collection: reply.schema.name,
      aliases: await listAliases(connection, reply),
      mark: parseMark(valueOf(reply.properties, MARK_PROPERTY)),
    }
  );
}

export function isVersion(
  named: NamedCollection | undefined,
  name = named?.mark?.name,
): named is CollectionVersion {
  return named?.mark !== undefined && named.mark.name === name && isVersionName(named.collection, name);
}

export async function listVersions(connection: Connection): Promise<CollectionVersion[]> {
  const name = connection.collection;
  const listed = (await connection.ask('ShowCollections')).collection_names;
  const names = listed.filter((other) => isVersionName(other, name));
  const resolved = await Promise.all(names.map((other) => resolveName(forCollection(connection, other))));
  return resolved.filter((named) => isVersion(named, name));
}

/** A database's collections as users know them: a version that serves goes by its name, and the others are left out. */
export async function servedNames(connection: Connection, listed: readonly string[]): Promise<string[]> {
  const names: string[] = [];
  for (const collection of listed) {
    const named = isVersionName(collection)
      ? await resolveName(forCollection(connection, collection))
      : undefined;
    names.push(...(isVersion(named) ? named.aliases.filter((as) => as === named.mark.name) : [collection]));
  }
  return names;
}
