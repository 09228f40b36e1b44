// The service's settings: as a caller gives them, and checked.
import { readFileSync, statSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { join, resolve } from 'node:path';
import { createSecureContext } from 'node:tls';
import { invalid, messageOf } from '../core/errors.js';
import { duration, group, integer, text } from '../core/options.js';
import { expandHome } from '../core/system/home.js';
import { isPath } from '../core/text/redact.js';
import type { LogEntry } from './api-schemas.js';
import { isLoopback, type Tokens } from './http/access.js';

type Whole = number | string | undefined;

export interface ServeOptions {
  /** Default: 8484. With 0, any that is free. */
  readonly port?: Whole;
  /** Default: 127.0.0.1. Any but loopback needs a token. */
  readonly host?: string | undefined;
  /** For the service's records, and the jobs that name no `state`. Default: `.vecferry` in the jobs' folder. */
  readonly state?: string | undefined;
  /** To operate, and to view only. Default: `VECFERRY_TOKEN` and `VECFERRY_VIEW_TOKEN`. */
  readonly token?: string | undefined;
  readonly viewToken?: string | undefined;
  /** Paths of PEM files. */
  readonly tlsCert?: string | undefined;
  readonly tlsKey?: string | undefined;
  /** Runs at once, those that follow aside. Default: one for each core, and at least 4. */
  readonly maxRuns?: Whole;
  /** Import tasks at once on one Milvus, of all jobs together. Default: 4. */
  readonly maxImports?: Whole;
  /** How long a run that is told to stop may take to reach a checkpoint. Default: `20s`. */
  readonly grace?: string | undefined;
  /** Stops the service. */
  readonly signal?: AbortSignal | undefined;
  readonly onLog?: ((entry: LogEntry) => void) | undefined;
  readonly onListening?: ((url: string) => void) | undefined;
}

export interface Settings {
  readonly folder: string;
  readonly state: string;
  readonly port: number;
  readonly host: string;
  readonly tokens: Tokens;
  readonly tls: { readonly cert: Buffer; readonly key: Buffer } | undefined;
  readonly maxRuns: number;
  readonly maxImports: number;
  readonly graceMs: number;
}

const plainOptions = group({
  port: integer(0, 65_535).prefault(8484),
  host: text().prefault('127.0.0.1'),
  maxRuns: integer(1).prefault(Math.max(4, availableParallelism())),
  maxImports: integer(1).prefault(4),
  grace: duration().prefault('20s' as never),
});

function tlsOf({ tlsCert, tlsKey }: ServeOptions): Settings['tls'] {
  if ((tlsCert === undefined) !== (tlsKey === undefined)) {
    throw invalid('TLS needs both --tls-cert and --tls-key');
  }
  try {
    const tls = tlsCert && tlsKey ? { cert: readFileSync(tlsCert), key: readFileSync(tlsKey) } : undefined;
    createSecureContext(tls);
    return tls;
  } catch (error) {
    throw invalid(
      `cannot use ${tlsCert} and ${tlsKey} for TLS: ${messageOf(error)}`,
      'give a certificate and its key as PEM files, with no passphrase',
    );
  }
}

function tokensOf({ token, viewToken }: ServeOptions, host: string): Tokens {
  const { VECFERRY_TOKEN, VECFERRY_VIEW_TOKEN } = process.env;
  const [operator, viewer] = [token ?? VECFERRY_TOKEN, viewToken ?? VECFERRY_VIEW_TOKEN].map(
    (given) => given?.trim() || undefined,
  );
  const advice = 'make one with openssl rand -hex 32';
  if ([operator, viewer].some((one) => /[^\x21-\x7e]/.test(one ?? ''))) {
    throw invalid('a token may hold only printable ASCII, and no space', advice);
  }
  if (operator !== undefined && operator === viewer) {
    throw invalid('VECFERRY_VIEW_TOKEN equals VECFERRY_TOKEN, so every viewer could operate', advice);
  }
  if ((operator ?? viewer) === undefined && !isLoopback(host)) {
    throw invalid(
      `other machines could reach ${host}, so the service needs a token`,
      `set VECFERRY_TOKEN; ${advice}`,
    );
  }
  return { operator, viewer };
}

export function settingsOf(jobsFolder: string, options: ServeOptions): Settings {
  const { port, host, maxRuns, maxImports, grace, state } = options;
  const { data, error } = plainOptions.safeParse({ port, host, maxRuns, maxImports, grace });
  if (error) {
    const [{ path, message }] = error.issues;
    throw invalid(`--${String(path[0]).replace(/[A-Z]/, (letter) => `-${letter.toLowerCase()}`)} ${message}`);
  }
  const folder = resolve(expandHome(jobsFolder));
  const found = statSync(folder, { throwIfNoEntry: false });
  if (!found?.isDirectory()) {
    const shown = isPath(jobsFolder) ? folder : 'of that name';
    const message = found ? `${folder} is not a folder` : `there is no folder ${shown}`;
    throw invalid(message, 'name the folder that holds the job files');
  }
  if (/^s3a?:/i.test(state ?? '')) {
    throw invalid(
      "the service's own records need a folder on disk",
      'for a job, set state: s3://… in its file',
    );
  }
  return {
    ...data,
    folder,
    state: state === undefined ? join(folder, '.vecferry') : resolve(expandHome(state)),
    tokens: tokensOf(options, data.host),
    tls: tlsOf(options),
    graceMs: data.grace,
  };
}
