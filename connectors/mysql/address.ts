// Parses `mysql://` and `mariadb://` locations.
import { unescape } from 'node:querystring';
import type { Address } from '../../src/core/contracts/connector.js';
import { invalid } from '../../src/core/errors.js';
import { isName, NAME_RULE } from './sql.js';

export const FORM = 'write mysql://[user[:password]@]host[:port]/database/table';

const LOCATION = /^(?:mysql|mariadb):\/\/(?:(.*)@)?(\[[\da-f:.]+\]|[\w.-]+)(?::(\d{1,5}))?(\/[^?#@]*)?$/is;
/** Other tools' ways to add a password to a location. MySQL would take them for part of a name, and names are shown. */
const SETTINGS_IN_PATH = /[;=:]|\s-/;
/** An `@` in such a setting would make its end the host. */
const SETTINGS_BEFORE_AT = /^[\w.:-]+\/[^?;]*[?;]\w+=/;

export interface MysqlAddress extends Address {
  readonly host: string;
  readonly port: number;
  readonly user: string | undefined;
  readonly password: string | undefined;
  readonly database: string | undefined;
  readonly table: string | undefined;
}

/** Text that is not valid percent-encoding, such as `100%`, stands for itself. */
function decode(text: string): string {
  const decoded = unescape(text);
  return /%(?![\da-f]{2})/i.test(text) || decoded.includes('\ufffd') ? text : decoded;
}

/** Parsed by hand: the last `@` ends the credentials, so a password may hold `@`, `/` or `#` unescaped. */
export function parseAddress(uri: string): MysqlAddress {
  const match = LOCATION.exec(uri) as (string | undefined)[] | null;
  const [, userInfo = '', host = '', portText = '3306', path = ''] = match ?? [];
  const port = Number(portText);
  const names = path.split('/').filter(Boolean).map(decode);
  if (!match || names.length > 2 || port < 1 || port > 65535) {
    throw invalid('this is not a MySQL location', `${FORM}, and give options as job keys`);
  }
  if (SETTINGS_IN_PATH.test(path) || SETTINGS_BEFORE_AT.test(userInfo)) {
    throw invalid(
      'a MySQL location takes no settings',
      'give them as job keys; in a name, write ; = : and a space as %3B %3D %3A and %20',
    );
  }
  if (!names.every(isName)) {
    throw invalid('MySQL does not allow this name for a database or a table', `use ${NAME_RULE}`);
  }
  const [user, ...password] = userInfo.split(':');
  const shownPath = names.map((name) => `/${name.replace(/[%/?#@]/g, encodeURIComponent)}`).join('');
  return {
    display: `mysql://${host.toLowerCase()}:${port}${shownPath}`,
    host: host.toLowerCase().replace(/^\[|\]$/g, ''),
    port,
    user: decode(user) || undefined,
    password: password.length > 0 ? decode(password.join(':')) : undefined,
    database: names.at(0),
    table: names.at(1),
  };
}
