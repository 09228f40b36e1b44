// Preloaded into a command: resolves names under .localhost to loopback, as only some systems do.
import dns from 'node:dns';

const { lookup } = dns;
dns.lookup = (name, ...rest) => lookup(name.endsWith('.localhost') ? '127.0.0.1' : name, ...rest);
const { lookup: lookupLater } = dns.promises;
dns.promises.lookup = (name, ...rest) =>
  lookupLater(name.endsWith('.localhost') ? '127.0.0.1' : name, ...rest);
