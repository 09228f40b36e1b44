// Points a name at a new collection, and retires the old ones. Each step is safe to repeat, so the next run completes
// the work of one that died.
import { setTimeout as sleep } from 'node:timers/promises';
import { TransientError } from 'vecferry/connector';
import { createAliases, setProperty } from '../server/admin.js';
import { loadStateOf, unless, unlessDenied } from '../server/catalog.js';
import { type Connection, forCollection } from '../server/connection.js';
import { asideName, formatMark, MARK_PROPERTY, type VersionMark } from './mark.js';
import { type CollectionVersion, isVersion, listVersions, resolveName } from './versions.js';

/** How long the searches that are on their way to the old collection get to end. */
const GRACE_MS = 1000;

function nextTurn(versions: readonly CollectionVersion[]): number {
  return 1 + Math.max(0, ...versions.map(({ mark }) => mark.turn ?? 0));
}

function setMark(connection: Connection, collection: string, mark: VersionMark): Promise<void> {
  return setProperty(forCollection(connection, collection), MARK_PROPERTY, formatMark(mark));
}

export async function dropVersion(connection: Connection, collection: string): Promise<void> {
  await forCollection(connection, collection)
    .ask('DropCollection')
    .catch(unless(/not found|not exist|can't find/i, undefined));
}

function rename(connection: Connection, oldName: string, newName: string): Promise<void> {
  return connection.context.retry(async ({ inDoubt }) => {
    if (!inDoubt || !(await forCollection(connection, newName).send('HasCollection', {})).value) {
      await connection.send('RenameCollection', { oldName, newName, newDBName: connection.database }, true);
    }
  });
}

/** A collection and an alias cannot share a name, so between the two calls nothing has it. Ctrl-C waits for both. */
async function takeOverName(connection: Connection, incoming: string): Promise<void> {
  const { collection: name, context } = connection;
  const aside = asideName(incoming);
  const staged = forCollection(connection, incoming);
  context.warn(`renaming ${name} to ${aside}; for a moment, until the alias is made, ${name} is absent`);
  await rename(connection, name, aside);
  try {
    await staged.send('CreateAlias', { alias: name }, true);
  } catch (error) {
    if (!(error instanceof TransientError)) {
      await rename(connection, aside, name);
      throw error;
    }
    await createAliases(staged, [name]);
  }
}

/** The moment of the commit: from here on, the connection's name leads to `incoming`. */
export async function moveName(connection: Connection, incoming: string): Promise<void> {
  const name = connection.collection;
  const staged = forCollection(connection, incoming);
  const outgoing = await resolveName(connection);
  if (!outgoing) {
    return createAliases(staged, [name]);
  }
  const hasName = outgoing.collection === name;
  if (hasName || isVersion(outgoing, name)) {
    const turn = nextTurn(await listVersions(connection));
    await setMark(connection, outgoing.collection, { ...outgoing.mark, name, turn, successor: incoming });
  }
  await (hasName ? takeOverName(connection, incoming) : staged.ask('AlterAlias', { alias: name }));
}

/** After the name has moved: moves the old collection's other aliases too, and marks the new one as live. */
async function markLive(
  connection: Connection,
  incoming: CollectionVersion,
  versions: readonly CollectionVersion[],
): Promise<void> {
  const outgoing = versions.find(({ mark }) => mark.successor === incoming.collection);
  for (const alias of outgoing?.aliases ?? []) {
    await forCollection(connection, incoming.collection).ask('AlterAlias', { alias });
  }
  await setMark(connection, incoming.collection, { ...incoming.mark, turn: nextTurn(versions) });
}

/**
 * Milvus caches a collection's shards by the name that a search used. A search that is under way while an alias moves
 * can put the old shards back, and readers then stay on the old collection, and fail once it is released
 * (milvus-io/milvus#51779). Setting the alias again clears that cache.
 */
async function refreshAliases(serving: Connection): Promise<void> {
  await sleep(GRACE_MS, undefined, { signal: serving.context.signal });
  for (const alias of (await resolveName(serving))?.aliases ?? []) {
    await serving.ask('AlterAlias', { alias });
  }
}

/** Releases the last `keep` old versions and drops the rest. A version that has an alias is in use, and stays as it is. */
async function retire(connection: Connection, serving: string, keep: number): Promise<void> {
  const { context, server } = connection;
  const idle = (await listVersions(connection)).filter(({ aliases }) => aliases.length === 0);
  const previous = idle
    .filter(({ mark }) => mark.turn !== undefined)
    .sort((a, b) => Number(b.mark.turn) - Number(a.mark.turn));
  const overtaken = idle.filter(({ mark, collection }) => mark.turn === undefined && collection < serving);
  if (previous.length > 0 && !server.isLite) {
    await sleep(GRACE_MS, undefined, { signal: context.signal });
  }
  for (const { collection } of previous.slice(0, keep)) {
    if ((await loadStateOf(forCollection(connection, collection))) !== 'released') {
      await forCollection(connection, collection).ask('ReleaseCollection');
      context.info(`kept ${collection} for a rollback, and released its memory`);
    }
  }
  for (const { collection } of [...previous.slice(keep), ...overtaken]) {
    await dropVersion(connection, collection);
    context.info(`dropped ${collection}`);
  }
}

/** Whether the name was ever moved to `incoming`. If it still points there, this completes the switch. */
export async function completeMove(connection: Connection, incoming: string, keep: number): Promise<boolean> {
  const versions = await listVersions(connection);
  const version = versions.find(({ collection }) => collection === incoming);
  if (!version?.aliases.includes(connection.collection)) {
    return version?.mark.turn !== undefined;
  }
  if (version.mark.turn === undefined) {
    await markLive(connection, version, versions);
  }
  if (!connection.server.isLite) {
    await refreshAliases(forCollection(connection, incoming));
  }
  await retire(connection, incoming, keep);
  return true;
}

/**
 * Call when the name is absent. If a run died between the rename and the alias, this makes the alias, whatever the
 * job's mode and state, and answers true. The new collection had been verified by then.
 */
export async function finishSwitch(connection: Connection): Promise<boolean> {
  const { collection: name, context } = connection;
  // A user may write to a collection without the right to look at others.
  const versions = await listVersions(connection).catch(unlessDenied([]));
  const incoming = versions.find(
    ({ collection, mark }) =>
      mark.turn === undefined && versions.some((other) => other.collection === asideName(collection)),
  );
  if (!incoming) {
    return false;
  }
  const cause = `a run in mode replace was cut off after it renamed ${name}`;
  if (context.readOnly) {
    context.warn(`${cause}; the next sync makes the alias that leads to ${incoming.collection}`);
    return false;
  }
  await createAliases(forCollection(connection, incoming.collection), [name]);
  await markLive(connection, incoming, versions);
  context.warn(`${cause}; ${name} now leads to ${incoming.collection}`);
  return true;
}
