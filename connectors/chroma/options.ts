import type { Address, z } from 'vecferry/connector';
import {
  decodePart,
  duration,
  flag,
  group,
  invalid,
  names,
  parseServerLocation,
  searchShape,
  secret,
  text,
} from 'vecferry/connector';

export type ChromaAddress = Address &
  Readonly<Record<'url' | 'databasePath' | 'collection' | 'token', string>>;

export function parseAddress(uri: string): ChromaAddress {
  const at = parseServerLocation(uri);
  const path = at?.names.map(decodePart).join('/') ?? '';
  if (!at || at.password !== undefined || !/^(\w[\w.-]*\/){0,2}(\*|(?!_)\w[\w.-]+[^\W_])$/.test(path)) {
    throw invalid(
      'this is not a Chroma location',
      'write chroma://[token@]host[:port]/[[tenant/]database/]collection; a collection has 3 or more of a-z A-Z 0-9 . _ -, with a letter or digit at each end',
    );
  }
  const [collection, database = 'default_database', tenant = 'default_tenant'] = path.split('/').reverse();
  const isSecure = at.scheme.endsWith('+https');
  const server = `${at.host}:${at.port ?? (isSecure ? 443 : 8000)}`;
  const display = `${at.scheme}://${server}/${path}`;
  const url = `${isSecure ? 'https' : 'http'}://${server}/api/v2`;
  const databasePath = `/tenants/${tenant}/databases/${database}`;
  return { display, url, databasePath, collection, token: at.user ?? '', isGroup: collection === '*' };
}

const connectionShape = {
  token: secret().optional().describe('Instead of the token in the location.'),
  timeout: duration().prefault('5m').describe('How long a request may go unanswered. Default: 5m.'),
};

export const sourceOptions = group({
  ...connectionShape,
  columns: names().optional().describe('The columns to read. Default: all.'),
  live: flag().optional().describe('Accepts that rows are deleted while they are read. Default: false.'),
});

export const targetOptions = group({
  ...connectionShape,
  document: text().optional().describe('The text column that is the document, or `none`. Default: chosen.'),
  embedding: text().optional().describe('The vector column that is the embedding, if there are several.'),
  ...searchShape,
});

export type SourceOptions = z.output<typeof sourceOptions>;
export type TargetOptions = z.output<typeof targetOptions>;
