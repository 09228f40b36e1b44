import { unescape } from 'node:querystring';
import type { Address } from '../../src/core/connector.js';
import { invalid } from '../../src/core/errors.js';
import { isName, NAME_RULE } from './sql.js';

export const FORM = 'write mysql://[user[:password]@]host[:port]/database/table';

const LOCATION = /^(?:mysql|mariadb):\/\/(?:(.*)@)?(\[[\da-f:.]+\]|[\w.-]+)(?::(\d{1,5}))?(\/[^?#@]*)?$/is;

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
  const refused = names.find((name) => !isName(name));
  if (refused !== undefined) {
    throw invalid(`MySQL does not allow the name "${refused}"`, `use ${NAME_RULE}`);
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
