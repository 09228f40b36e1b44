// Connections to public addresses alone. The check is on the address that is dialled, so neither a redirect nor a
// name that resolves anew can get around it.
import { lookup } from 'node:dns';
import { isIP, type LookupFunction } from 'node:net';
import ipaddr from 'ipaddr.js';
import { buildConnector } from 'undici';

export class PrivateAddress extends Error {
  constructor(host: string) {
    super(`${host} is not a public address`);
  }
}

/** Not loopback, private, link-local, shared, multicast or reserved, nor one of those inside an IPv6 address. */
export function isPublic(address: string): boolean {
  const parsed = ipaddr.process(address);
  return (
    parsed.range() === 'unicast' && (parsed.kind() === 'ipv4' || parsed.match(ipaddr.parseCIDR('2000::/3')))
  );
}

const publicLookup: LookupFunction = (host, options, done) => {
  lookup(host, { ...options, all: true }, (error, found) => {
    if (error || !found.every(({ address }) => isPublic(address))) {
      done(error ?? new PrivateAddress(host), []);
    } else if (options.all) {
      done(null, found);
    } else {
      done(null, found[0].address, found[0].family);
    }
  });
};

/** `allowed` are the hosts that may be private, or true for all. */
export function publicConnector(
  allowed: boolean | readonly string[],
  timeoutMs: number,
): buildConnector.connector {
  const any = buildConnector({ timeout: timeoutMs });
  const guarded = buildConnector({ timeout: timeoutMs, lookup: publicLookup });
  const bare = (host: string): string => host.replace(/^\[|\]$/g, '').toLowerCase();
  return (options, done) => {
    const host = bare(options.hostname);
    if (typeof allowed === 'boolean' ? allowed : allowed.map(bare).includes(host)) {
      any(options, done);
    } else if (isIP(host) && !isPublic(host)) {
      done(new PrivateAddress(host), null);
    } else {
      guarded(options, done);
    }
  };
}
