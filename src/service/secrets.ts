// Hides secrets in what the service logs and stores. vecferry's own messages hold none, but those of modules and
// libraries may.
import { redactSecrets } from '../core/text/redact.js';
import { isMapping } from '../job/layer.js';
import type { Settings } from './options.js';

const SECRET_NAME = /token|secret|passw|credential|webhook|(api|access|private)_?key|_pwd$/i;
const PATH_NAME = /_(file|path|dir)$/i;
/** Shorter values are too often plain words, such as `false`. */
const LEAST_LENGTH = 6;
/** What help texts write in a password's place. To hide it would garble them, and would give such a password away. */
const PLACEHOLDER = 'password';
const CREDENTIALS = /(:\/\/[^\s/:@]*:)(?!password\]?@\]?host)\S+@/g;

/** Gives the same value, with the secrets in each of its texts hidden. */
export type Redact = <Value>(value: Value) => Value;

export function redactor({ tokens }: Settings): Redact {
  const variables = Object.entries(process.env)
    .filter(
      ([name, value = '']) => SECRET_NAME.test(name) && !PATH_NAME.test(name) && value.length >= LEAST_LENGTH,
    )
    .map(([, value]) => value)
    .filter((value) => value !== PLACEHOLDER);
  const secrets = [tokens.operator, tokens.viewer, ...variables].sort(
    (a = '', b = '') => b.length - a.length,
  );
  const redact = (value: unknown): unknown => {
    if (typeof value === 'string') {
      return redactSecrets(value, secrets).replace(CREDENTIALS, '$1***@');
    }
    if (Array.isArray(value)) {
      return value.map(redact);
    }
    return isMapping(value)
      ? Object.fromEntries(Object.entries(value).map(([key, item]) => [key, redact(item)]))
      : value;
  };
  return redact as Redact;
}

/** A job's own code has no business with the service's tokens. */
export function environmentOfJobs(): NodeJS.ProcessEnv {
  return { ...process.env, VECFERRY_TOKEN: undefined, VECFERRY_VIEW_TOKEN: undefined };
}
