// Reads foreign keys from SHOW CREATE TABLE, which unlike information_schema shows their rules to an account that may
// only SELECT.
import { nameValue, showDefinition } from './catalog.js';
import type { Connection, TextRow } from './connection.js';
import { unlessRefused } from './errors.js';
import { LOCK_WAIT_SECONDS, type Session } from './session.js';
import type { TableName } from './sql.js';
import { innodbId } from './write/identity.js';

const NAME = /`(?:[^`]|``)+`|"(?:[^"]|"")+"|[^\s`".,()]+/g;
export const ONE_NAME = `(?:${NAME.source})`;
const NAME_LIST = `\\((${ONE_NAME}(?:, ?${ONE_NAME})*)\\)`;
const FOREIGN_KEY = new RegExp(
  `^ +CONSTRAINT (${ONE_NAME}) FOREIGN KEY ${NAME_LIST} REFERENCES (${ONE_NAME}(?:\\.${ONE_NAME})?) ?${NAME_LIST}(.*)$`,
  'gm',
);

export interface ForeignKey {
  readonly name: string;
  readonly child: TableName;
  readonly columns: readonly string[];
  readonly parent: TableName;
  readonly parentColumns: readonly string[];
  /** What a delete in the parent does to the child's rows. */
  readonly onDelete: 'deletes' | 'updates' | undefined;
  readonly cascadesUpdates: boolean;
}

export function namesIn(text: string): string[] {
  return Array.from(text.matchAll(NAME), ([name]) =>
    /^[`"]/.test(name) ? name.slice(1, -1).replaceAll(name[0] + name[0], name[0]) : name,
  );
}

export function foreignKeysIn(definition: string, child: TableName): ForeignKey[] {
  return Array.from(definition.matchAll(FOREIGN_KEY), ([, name, columns, target, parentColumns, rules]) => {
    const [table, database = child.database] = namesIn(target).reverse();
    const cascade = rules.includes('ON DELETE CASCADE') ? 'deletes' : undefined;
    return {
      name: namesIn(name)[0],
      child,
      columns: namesIn(columns),
      parent: { database, table },
      parentColumns: namesIn(parentColumns),
      onDelete: rules.includes('ON DELETE SET') ? 'updates' : cascade,
      cascadesUpdates: /ON UPDATE (CASCADE|SET)/.test(rules),
    };
  });
}

/** A table's own foreign keys. Empty where the account may not see its definition. */
export async function readForeignKeysOf(connection: Connection, child: TableName): Promise<ForeignKey[]> {
  return foreignKeysIn((await showDefinition(connection, child).catch(unlessRefused)) ?? '', child);
}

/** The foreign keys that refer to `parent`, from the tables whose definition the account may see. */
export async function readForeignKeysTo(session: Session, parent: TableName): Promise<ForeignKey[]> {
  const keys: ForeignKey[] = [];
  for (const [database, table, name] of await findConstraints(session, parent)) {
    const ofChild = await readForeignKeysOf(session, { database: database ?? '', table: table ?? '' });
    keys.push(...ofChild.filter((key) => key.name === name));
  }
  return keys;
}

/** The constraints that refer to `parent`, each as its database, its table and its name. */
async function findConstraints(session: Session, parent: TableName): Promise<TextRow[]> {
  const { isMariaDb, version } = session.server;
  const database = nameValue(parent.database);
  const sql = `SELECT DISTINCT TABLE_SCHEMA, TABLE_NAME, CONSTRAINT_NAME FROM information_schema.KEY_COLUMN_USAGE
    WHERE REFERENCED_TABLE_SCHEMA = ${database} AND REFERENCED_TABLE_NAME = ${nameValue(parent.table)}`;
  if (!isMariaDb && version >= 80_000) {
    return session.rows(sql);
  }
  // These servers answer by opening every table, which is slow, and waits for each that is locked.
  if (await isKnownChildless(session, parent)) {
    return [];
  }
  const own = await session.rows(`${sql} AND TABLE_SCHEMA = ${database}`);
  // A DROP DATABASE that waits for one table keeps the others locked.
  // After the shortest wait that it allows, the server skips them.
  await session.run(`SET SESSION lock_wait_timeout = ${isMariaDb ? 0 : 1}`);
  const others = await session.rows(`${sql} AND CAST(TABLE_SCHEMA AS BINARY) <> ${database}`);
  await session.run(`SET SESSION lock_wait_timeout = ${LOCK_WAIT_SECONDS}`);
  return [...new Map([...own, ...others].map((row) => [JSON.stringify(row), row])).values()];
}

/** InnoDB's own list is quick, and serves where `innodbId` finds the table in it. */
async function isKnownChildless(session: Session, parent: TableName): Promise<boolean> {
  if ((await innodbId(session, parent)) === undefined) {
    return false;
  }
  const name = nameValue(`${parent.database}/${parent.table}`);
  const sql = `SELECT 1 FROM information_schema.INNODB_SYS_FOREIGN WHERE REF_NAME = ${name} LIMIT 1`;
  return (await session.rows(sql)).length === 0;
}
