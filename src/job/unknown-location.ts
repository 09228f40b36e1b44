// Says what is wrong with a location that no connector takes, and what was likely meant. It may hold a secret, so
// no part of it is shown.
import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { didYouMean } from '../core/text/suggest.js';
import { type ConnectorEntry, schemeOf } from './registry.js';

const MILVUS = 'milvus://HOST:PORT/COLLECTION';
const MYSQL = 'mysql://USER@HOST/DATABASE/TABLE';

/** How pymilvus, SQLAlchemy, JDBC and ODBC write a server, and how vecferry does. */
const OTHERS_FORMS = [
  [/^(?:http|tcp|grpc):\/\/[^/]+(?:\/\w*){0,2}$/i, MILVUS],
  [/^https:\/\/[^/]+(?:\/\w*){0,2}$/i, 'milvus+https://HOST/COLLECTION'],
  [/^[\w.-]+:\d+(?:\/\w+){0,2}$/, MILVUS],
  [/^[^:]+\.db(?:\/\w*)?$/i, 'milvus-lite:FILE.db/COLLECTION'],
  [/^(?:jdbc:(?:mysql|mariadb)|(?:mysql|mariadb)\+\w+):|^(?:server|host)=/i, MYSQL],
] as const;

/** The words that follow the option's name, as in "source ...". `names` are the datasets'. */
export function unknownLocation(
  uri: string,
  names: readonly string[],
  connectors: readonly ConnectorEntry[],
  folder: string,
): string {
  const [, ours] = OTHERS_FORMS.find(([pattern]) => pattern.test(uri)) ?? [];
  if (ours) {
    return `is in a form that no connector takes; did you mean ${ours}?`;
  }
  const isFolder = /[\\/]$/.test(uri) || existsSync(`${resolve(folder, uri)}/.`);
  const scheme = schemeOf(uri);
  const ending = /\.\w{3,}$/.exec(uri)?.[0];
  const schemes = connectors.flatMap((entry) => entry.schemes);
  const advice = scheme ? didYouMean(scheme, schemes) : didYouMean(uri, names);
  if (/^[\w-]+$/.test(uri) && (advice || !isFolder)) {
    const known =
      names.length > 0 ? `; there are ${names.join(', ')}` : '; name it under datasets: in vecferry.yaml';
    return `is not the name of a dataset${advice || known}`;
  }
  if (isFolder || (scheme?.startsWith('s3') && !/\.\w+$/.test(uri))) {
    return 'does not show its format; write that before it, as in parquet:FOLDER/';
  }
  // Only long endings are suggested, since almost any short one is close to `.csv` or `.pq`.
  const endings = connectors.flatMap(({ extensions }) => extensions.filter(({ length }) => length > 5));
  const examples = `; write a location such as ${connectors.map((entry) => entry.example).join(', ')}`;
  return `is in a form that no connector takes${advice || (ending && didYouMean(ending, endings)) || examples}`;
}
