// Judges whether a logged statement may have changed the watched tables. It is not parsed, so any that may have counts
// as a gap in the feed.
import type { TableName } from '../../sql.js';

/** Comments, and the start of one that the server runs. */
const LEADING = /^(\s+|\/\*M?!\d*|\/\*.*?\*\/|(--\s|#)[^\n]*)*/s;
/** MariaDB lets settings precede a statement, and RDS has them on its own. */
const SETTINGS = /^set\s+statement\s.*?\sfor\s+/is;
const HARMLESS =
  /^(begin|commit|rollback|savepoint|release|xa|grant|revoke|flush|analyze|optimize|(un)?install|set\s+(password|default\s+role))\b/i;
const DEFINITION = /^(create|alter|drop|rename|truncate|repair)\b/i;
const WHOLE_DATABASE = /^(drop|create\s+or\s+replace)\s+(database|schema)\b/i;
/** Such as the heartbeat that a cloud provider writes. */
const ON_SYSTEM_TABLE = /^((insert|replace)\s+into|update|delete\s+from)\s+`?mysql`?\./i;

function mentions(text: string, name: string): boolean {
  // The statement is in its client's character set, and doubles the quotes in a name.
  if (/[^ -~]|[`"]/.test(name)) {
    return /[^\s -~]|``|""/.test(text) || text.includes(name);
  }
  return new RegExp(`(?<![a-z_$])${name.replace(/\W/g, '\\$&')}(?![\\w$])`, 'i').test(text);
}

/** Why the tables' changes are not all in the log's rows, if so. It quotes only the verb, since the rest may be secret. */
export function gapIn(statement: string, database: string, tables: readonly TableName[]): string | undefined {
  const text = statement.replace(LEADING, '').replace(SETTINGS, '');
  if (text === '' || HARMLESS.test(text) || ON_SYSTEM_TABLE.test(text)) {
    return undefined;
  }
  const verb = /^[a-z]*/i.exec(text)?.[0].toUpperCase();
  if (!DEFINITION.test(text)) {
    // A trigger, a view or a function lets it write to a table that it does not name.
    return `a session logged a change as a statement (${verb}) and not as rows`;
  }
  const concerned = tables.find((name) =>
    WHOLE_DATABASE.test(text)
      ? mentions(text, name.database)
      : mentions(text, name.table) &&
        (database.toLowerCase() === name.database.toLowerCase() || mentions(text, name.database)),
  );
  return concerned && `the binlog has a statement (${verb}) that may have changed ${concerned.table}`;
}

/** The transaction that an XA COMMIT or XA ROLLBACK ends, if it was prepared on its own. */
export function endedXa(statement: string): { xid: string; isCommit: boolean } | undefined {
  const [, verb, xid] =
    /^xa (commit|rollback) (x'\w*',x'\w*',\d+)$/.exec(statement.slice(0, 400).toLowerCase()) ?? [];
  return xid ? { xid, isCommit: verb === 'commit' } : undefined;
}
