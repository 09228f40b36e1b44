// Locations on disk and on S3.
import { resolve, sep } from 'node:path';
import type { Address } from '../core/contracts/connector.js';
import type { RunContext } from '../core/contracts/context.js';
import { invalid } from '../core/errors.js';
import { expandHome } from '../core/system/home.js';
import { isPath, PATH_RULE } from '../core/text/redact.js';
import type { S3Options } from './s3-options.js';
import type { Store } from './store.js';

const S3_FORM = 'write s3://bucket/path, and give the endpoint and keys under s3: or in the AWS_ variables';

export interface FileAddress extends Address {
  /** Undefined on disk. */
  readonly bucket: string | undefined;
  /** Absolute on disk; the key on S3. It has no `/` at its end. */
  readonly path: string;
  /** Whether the user wrote a `/` at its end. */
  readonly isFolder: boolean;
  /** The end of `path` from the first part that was written with a wildcard, if any was. */
  readonly pattern: string | undefined;
}

function patternOf(written: string): string | undefined {
  return /[^/]*[*?[{].*/s.exec(written.replace(/\/+$/, ''))?.[0];
}

/** `kinds` are the prefixes that choose the connector, as in `parquet:out/`. */
export function parseFileAddress(uri: string, folder: string, kinds: readonly string[]): FileAddress {
  const kind = kinds.find((name) => uri.toLowerCase().startsWith(`${name}:`));
  const written = uri.slice(kind === undefined ? 0 : kind.length + 1).replace(/^file:\/\/(?=\/)/i, '');
  // Only a job's source and target have `kinds`. Other paths have passed their option's check, or come from rows.
  const isJobLocation = kinds.length > 0;
  if (/^s3a?:/i.test(written)) {
    const match = /^s3a?:\/\/([\w.-]+)(?:\/(.*))?$/is.exec(written) as [string, string, string?] | null;
    if (!match || (isJobLocation && /[;?&][\w-]+=/.test(written))) {
      throw invalid('this is not an S3 location', S3_FORM);
    }
    const [, bucket, key = ''] = match;
    const path = key.replace(/\/+$/, '');
    const isFolder = path === '' || key !== path;
    return { display: `s3://${bucket}/${path}`, bucket, path, isFolder, pattern: patternOf(key) };
  }
  if (written === '' || /^[a-z][a-z\d+-]+:\//i.test(written)) {
    throw invalid('files must be on disk or on S3', `give a path, or ${S3_FORM}`);
  }
  if (isJobLocation && !isPath(written)) {
    throw invalid('this is neither a path nor a location that vecferry knows', PATH_RULE);
  }
  const slashed = (text: string): string => text.replaceAll(sep, '/');
  const path = slashed(resolve(folder, expandHome(written)));
  const pattern = patternOf(slashed(written));
  return { display: path, bucket: undefined, path, isFolder: slashed(written).endsWith('/'), pattern };
}

/** Opens the store for something that keeps it open and closes it later. If `open` fails, the store is closed here. */
export async function overStore<Opened>(
  address: FileAddress,
  s3: S3Options | undefined,
  context: RunContext,
  open: (store: Store) => Promise<Opened>,
): Promise<Opened> {
  const store = await openStore(address, s3, context);
  return open(store).catch(async (error: unknown) => {
    await store.close();
    throw error;
  });
}

export async function openStore(
  { bucket }: FileAddress,
  s3: S3Options | undefined,
  context: RunContext,
): Promise<Store> {
  return bucket === undefined
    ? new (await import('./disk.js')).DiskStore()
    : (await import('./s3.js')).openBucket(bucket, s3 ?? {}, context);
}
