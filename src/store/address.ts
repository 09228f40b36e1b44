// Parses `scheme://[user:password@]host[:port]/path`. It is done by hand: the last `@` ends the credentials, so a
// password may hold `@`, `/` or `#` unescaped.
import { unescape } from 'node:querystring';

export interface ServerLocation {
  readonly scheme: string;
  /** With no `password`, this may be a token. */
  readonly user: string | undefined;
  readonly password: string | undefined;
  /** In lower case. An IPv6 address has its brackets. */
  readonly host: string;
  readonly port: number | undefined;
  /** The parts of the path, as they are written. */
  readonly names: readonly string[];
}

const FORM =
  /^([a-z][\w+]*):\/\/(?:([^:]*?)(?::(.*))?@)?(\[[\da-f:.]+\]|[\w.-]+)(?::(\d{1,5}))?(\/[^?#@]*)?$/is;

/** Text that is not valid percent-encoding, such as `100%`, stands for itself. */
export function decodePart(text: string): string {
  const decoded = unescape(text);
  return /%(?![\da-f]{2})/i.test(text) || decoded.includes('\ufffd') ? text : decoded;
}

/** Undefined for any other form, such as one with a query. */
export function parseServerLocation(uri: string): ServerLocation | undefined {
  const [, scheme, user, password, host, portText, path = ''] = (FORM.exec(uri) ?? []) as (
    string | undefined
  )[];
  const port = portText === undefined ? undefined : Number(portText);
  if (scheme === undefined || host === undefined || port === 0 || (port ?? 0) > 65_535) {
    return undefined;
  }
  return {
    scheme: scheme.toLowerCase(),
    user: user === undefined || (user === '' && password === undefined) ? undefined : decodePart(user),
    password: password && decodePart(password),
    host: host.toLowerCase(),
    port,
    names: path.split('/').filter((name) => name !== ''),
  };
}
