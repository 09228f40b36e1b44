// What a table's definition says about changes that the binlog does not show.
import { readColumns, showDefinition } from '../../catalog.js';
import type { Connection } from '../../connection.js';
import { unlessRefused } from '../../errors.js';
import { type ForeignKey, foreignKeysIn, namesIn, ONE_NAME } from '../../foreign-keys.js';
import type { ReadContext } from '../../read/rows.js';
import { foldName, quoteTable, type TableName } from '../../sql.js';
import { PreconditionError } from '../feed.js';
import { findVolatile } from '../preconditions.js';

const VIRTUAL_COLUMN = new RegExp(`^ +(${ONE_NAME}) .* GENERATED ALWAYS AS (\\(.*\\)) VIRTUAL`, 'gm');

/** A table whose changes InnoDB passes on through a foreign key, without logging what they do. */
export interface CascadingParent extends TableName {
  readonly onDelete: ForeignKey['onDelete'];
  /** The positions of the columns whose updates cascade. */
  readonly cascadingColumns: readonly number[];
}

export async function readDefinition(connection: Connection, name: TableName): Promise<string> {
  const definition = await showDefinition(connection, name).catch(unlessRefused);
  if (definition === undefined) {
    throw new PreconditionError(
      `the account may not see the definition of ${name.table}`,
      'grant it SELECT on that table',
    );
  }
  return definition;
}

/** MariaDB lets a virtual column depend on the time. That matters if the job reads it or filters on it. */
export function checkVirtualColumns(definition: string, { columns, options }: ReadContext): void {
  const where = options.where?.toLowerCase() ?? '';
  for (const [, name, expression] of definition.matchAll(VIRTUAL_COLUMN)) {
    const [column] = namesIn(name);
    const volatile = findVolatile(expression);
    const isUsed =
      columns.some(({ origin }) => origin?.name === column) || where.includes(column.toLowerCase());
    if (volatile && isUsed) {
      throw new PreconditionError(
        `the virtual column "${column}" uses ${volatile}, and may change without being written`,
        'leave it out with source.columns',
      );
    }
  }
}

/** The table's parents, and theirs. */
export async function readParents(connection: Connection, table: TableName): Promise<CascadingParent[]> {
  const parents: CascadingParent[] = [];
  const children = new Map([[quoteTable(table), table]]);
  for (const child of children.values()) {
    const definition = await readDefinition(connection, child);
    for (const { parent, parentColumns, onDelete, cascadesUpdates } of foreignKeysIn(definition, child)) {
      if (onDelete || cascadesUpdates) {
        const columns = (await readColumns(connection, parent)).map((column) => foldName(column.name));
        const referenced = parentColumns.map((column) => columns.indexOf(foldName(column)));
        parents.push({ ...parent, onDelete, cascadingColumns: cascadesUpdates ? referenced : [] });
        children.set(quoteTable(parent), parent);
      }
    }
  }
  return parents;
}
