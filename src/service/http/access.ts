// Who a request is from, and whether another web site has made a browser send it.
import { hash, timingSafeEqual } from 'node:crypto';
import type { IncomingHttpHeaders } from 'node:http';
import { BlockList, isIP } from 'node:net';
import type { AuditEntry } from '../api-schemas.js';
import { HttpError } from '../errors.js';

export interface Tokens {
  readonly operator: string | undefined;
  readonly viewer: string | undefined;
}

const USER_CHARACTERS = 100;

const LOOPBACK = new BlockList();
LOOPBACK.addSubnet('127.0.0.0', 8);
LOOPBACK.addAddress('::1', 'ipv6');

export function isLoopback(host: string): boolean {
  const bare = host.replace(/^\[(.*)\]$/, '$1');
  const version = isIP(bare);
  return version === 0
    ? bare.toLowerCase() === 'localhost'
    : LOOPBACK.check(bare, version === 4 ? 'ipv4' : 'ipv6');
}

function isOpen({ operator, viewer }: Tokens): boolean {
  return (operator ?? viewer) === undefined;
}

function isSame(given: string, token: string | undefined): boolean {
  return (
    token !== undefined && timingSafeEqual(hash('sha256', given, 'buffer'), hash('sha256', token, 'buffer'))
  );
}

export function roleOf({ authorization = '' }: IncomingHttpHeaders, tokens: Tokens): AuditEntry['role'] {
  const given = /^bearer +(\S+) *$/i.exec(authorization)?.[1] ?? '';
  if (isOpen(tokens) || isSame(given, tokens.operator)) {
    return 'operator';
  }
  return isSame(given, tokens.viewer) ? 'viewer' : 'none';
}

/** The name that the request gives for its sender. Nothing proves it, unless a proxy in front sets it. */
export function userOf(headers: IncomingHttpHeaders): string | undefined {
  const given = String(headers['x-forwarded-user'] ?? headers['x-vecferry-user'] ?? '');
  const [name] = new URLSearchParams(`=${given.replace(/[+&]/g, encodeURIComponent)}`).values();
  return name.replace(/\p{Cc}/gu, '').slice(0, USER_CHARACTERS) || undefined;
}

/** Refuses cross-site requests. With `isLinkable`, another site may link to the route, which shows that site nothing. */
export function refuseOtherSites(headers: IncomingHttpHeaders, tokens: Tokens, isLinkable: boolean): void {
  const { host = '', origin, 'sec-fetch-site': site, 'sec-fetch-mode': mode } = headers;
  // This stops DNS rebinding: a site can point its own name at loopback, and is then the same origin. It cannot know
  // a token.
  if (isOpen(tokens) && !isLoopback(host.replace(/:\d+$/, ''))) {
    const hint = 'set VECFERRY_TOKEN to use another name';
    throw new HttpError(403, 'with no token, the service answers only as localhost', hint);
  }
  const isOwn =
    site === undefined
      ? origin === undefined || origin.split('://')[1] === host
      : ['same-origin', 'none'].includes(site);
  if (!isOwn && !(isLinkable && mode === 'navigate')) {
    throw new HttpError(403, 'the request comes from another web site');
  }
}
