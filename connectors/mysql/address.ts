// Parses `mysql://` and `mariadb://` locations.
import { type Address, decodePart, invalid, parseServerLocation } from 'vecferry/connector';
import { isName, NAME_RULE } from './sql.js';

export const FORM = 'write mysql://[user[:password]@]host[:port]/database/table';

/** Other tools' ways to add a password to a location. MySQL would take them for part of a name, and names are shown. */
const SETTINGS_IN_PATH = /[;=:]|\s-/;
/** An `@` in such a setting would make its end the host. */
const SETTINGS_BEFORE_AT = /^\w+:\/\/[\w.:-]+\/[^?;]*[?;]\w+=.*@/s;

export interface MysqlAddress extends Address {
  readonly host: string;
  readonly port: number;
  readonly user: string | undefined;
  readonly password: string | undefined;
  readonly database: string | undefined;
  readonly table: string | undefined;
}

export function parseAddress(uri: string): MysqlAddress {
  const location = parseServerLocation(uri);
  if (!location || location.names.length > 2) {
    throw invalid('this is not a MySQL location', `${FORM}, and give options as job keys`);
  }
  const { host, port = 3306, user, password } = location;
  if (SETTINGS_IN_PATH.test(location.names.join('/')) || SETTINGS_BEFORE_AT.test(uri)) {
    throw invalid(
      'a MySQL location takes no settings',
      'give them as job keys; in a name, write ; = : and a space as %3B %3D %3A and %20',
    );
  }
  const names = location.names.map(decodePart);
  if (!names.every(isName)) {
    throw invalid('MySQL does not allow this name for a database or a table', `use ${NAME_RULE}`);
  }
  const [database, table] = names.map((name) => `/${name.replace(/[%/?#@]/g, encodeURIComponent)}`);
  const isGroup = location.names[1] === '*';
  return {
    display: `mysql://${host}:${port}${database ?? ''}${table === '/*' && !isGroup ? '/%2A' : (table ?? '')}`,
    isGroup,
    host: host.replace(/^\[|\]$/g, ''),
    port,
    user: user || undefined,
    password,
    database: names.at(0),
    table: names.at(1),
  };
}
