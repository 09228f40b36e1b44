// Says what is wrong with a location that no connector takes, and what was likely meant.
import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { redactLocation } from '../core/redact.js';
import { didYouMean } from '../core/suggest.js';
import { type Entry, schemeOf } from './registry.js';

/** How pymilvus, SQLAlchemy and JDBC write a server, and how vecferry does. */
const OTHERS_FORMS = [
  [/^(?:http|tcp|grpc):\/\/([^/]+)\/?$/i, 'milvus://$1/COLLECTION'],
  [/^https:\/\/([^/]+)\/?$/i, 'milvus+https://$1/COLLECTION'],
  [/^(?:http|tcp|grpc):\/\/([^/]+\/\w+(?:\/\w+)?)$/i, 'milvus://$1'],
  [/^https:\/\/([^/]+\/\w+(?:\/\w+)?)$/i, 'milvus+https://$1'],
  [/^([\w.-]+:\d+)$/, 'milvus://$1/COLLECTION'],
  [/^([\w.-]+:\d+\/\w+(?:\/\w+)?)$/, 'milvus://$1'],
  [/^([^:]+\.db)\/?$/i, 'milvus-lite:$1/COLLECTION'],
  [/^([^:]+\.db\/\w+)$/i, 'milvus-lite:$1'],
  [/^(?:jdbc:(?:mysql|mariadb)|(?:mysql|mariadb)\+\w+):\/\/([^?]+).*$/i, 'mysql://$1'],
] as const;

/** `names` are the datasets'. */
export function unknownLocation(
  uri: string,
  names: readonly string[],
  connectors: readonly Entry[],
  folder: string,
): string {
  const shown = redactLocation(uri);
  const [form, ours] = OTHERS_FORMS.find(([pattern]) => pattern.test(shown)) ?? [];
  if (form && ours) {
    return `no connector takes "${shown}"; did you mean ${shown.replace(form, ours)}?`;
  }
  const isFolder = /[\\/]$/.test(uri) || existsSync(`${resolve(folder, uri)}/.`);
  const [scheme, ending] = [schemeOf(uri), /\.\w{3,}$/.exec(uri)?.[0]];
  const schemes = connectors.flatMap((entry) => entry.schemes);
  const advice = scheme ? didYouMean(scheme, schemes) : didYouMean(uri, names);
  if (/^[\w-]+$/.test(uri) && (advice || !isFolder)) {
    const known =
      names.length > 0 ? `; there are ${names.join(', ')}` : '; name it under datasets: in vecferry.yaml';
    return `no dataset is named "${uri}"${advice || known}`;
  }
  if (isFolder || (scheme?.startsWith('s3') && !/\.\w+$/.test(uri))) {
    return `"${shown}" does not show its format; write that before it, as in parquet:${shown}`;
  }
  // Most short endings are near to `.csv` or `.pq`.
  const endings = connectors.flatMap(({ extensions }) => extensions.filter(({ length }) => length > 5));
  const examples = `; write a location such as ${connectors.map((entry) => entry.example).join(', ')}`;
  return `no connector takes "${shown}"${advice || (ending && didYouMean(ending, endings)) || examples}`;
}
