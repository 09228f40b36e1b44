// What SHOW CREATE TABLE tells. Unlike information_schema, it shows foreign keys to an account that may only SELECT.
import { readColumns, showDefinition } from '../../catalog.js';
import type { Connection } from '../../connection.js';
import { unlessRefused } from '../../errors.js';
import { foldName, quoteTable, type TableName } from '../../sql.js';
import { Unfit } from '../doubts.js';
import { findUnsteady } from '../fitness.js';

const NAME = /`(?:[^`]|``)+`|"(?:[^"]|"")+"|[^\s`".,()]+/g;
const ONE = `(?:${NAME.source})`;
const FOREIGN_KEY = new RegExp(
  `^ +CONSTRAINT ${ONE} FOREIGN KEY .*? REFERENCES (${ONE}(?:\\.${ONE})?) ?\\((${ONE}(?:, ?${ONE})*)\\)(.*)$`,
  'gm',
);
const VIRTUAL_COLUMN = new RegExp(`^ +(${ONE}) .* GENERATED ALWAYS AS (\\(.*\\)) VIRTUAL`, 'gm');

/** A table whose changes InnoDB passes on through a foreign key, without logging what they do. */
export interface Parent extends TableName {
  /** What a delete there does to the child's rows. */
  readonly onDelete: 'deletes' | 'updates' | undefined;
  /** The numbers of the columns whose updates it passes on. */
  readonly passedColumns: readonly number[];
}

function namesIn(text: string): string[] {
  return Array.from(text.matchAll(NAME), ([name]) =>
    /^[`"]/.test(name) ? name.slice(1, -1).replaceAll(name[0] + name[0], name[0]) : name,
  );
}

export async function readDefinition(connection: Connection, name: TableName): Promise<string> {
  const definition = await showDefinition(connection, name).catch(unlessRefused);
  if (definition === undefined) {
    throw new Unfit(
      `the account may not see the definition of ${name.table}`,
      'grant it SELECT on that table',
    );
  }
  return definition;
}

/** MariaDB lets a virtual column depend on the time. `isUsed` tells whether the job reads a column or filters on it. */
export function checkVirtualColumns(definition: string, isUsed: (column: string) => boolean): void {
  for (const [, name, expression] of definition.matchAll(VIRTUAL_COLUMN)) {
    const [[column], unsteady] = [namesIn(name), findUnsteady(expression)];
    if (unsteady && isUsed(column)) {
      throw new Unfit(
        `the virtual column "${column}" uses ${unsteady}, and may change without being written`,
        'leave it out with source.columns',
      );
    }
  }
}

/** The table's parents, and theirs. */
export async function readParents(connection: Connection, table: TableName): Promise<Parent[]> {
  const parents: Parent[] = [];
  const children = new Map([[quoteTable(table), table]]);
  for (const child of children.values()) {
    for (const [, target, list, rules] of (await readDefinition(connection, child)).matchAll(FOREIGN_KEY)) {
      const passes = (verb: string): boolean => new RegExp(`ON ${verb} (CASCADE|SET)`).test(rules);
      if (passes('(DELETE|UPDATE)')) {
        const [name, database = child.database] = namesIn(target).reverse();
        const parent = { database, table: name };
        const columns = (await readColumns(connection, parent)).map((column) => foldName(column.name));
        const referenced = namesIn(list).map((column) => columns.indexOf(foldName(column)));
        parents.push({
          ...parent,
          onDelete: rules.includes('ON DELETE SET') ? 'updates' : passes('DELETE') ? 'deletes' : undefined,
          passedColumns: passes('UPDATE') ? referenced : [],
        });
        children.set(quoteTable(parent), parent);
      }
    }
  }
  return parents;
}
