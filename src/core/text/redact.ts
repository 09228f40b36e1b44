// Keeps secrets out of messages. Text that was not understood may be one, so it is named by its place and never quoted.

/** A path that nothing else is written like: from the root, a drive, the home folder or `./`. */
const EXPLICIT_PATH = /^(?:\.\.?|~|[a-z]:)?[\\/](?!\/)/i;
/** A URL, `user:password@host`, `token@host/`, `a=b;c=d`, `a=b c=d`, a query, or the text of a key file. */
const NOT_A_PATH = /:\/\/|(?::|\/\/).*@|^[^/@]+@.*\/|[;?&\s][\w-]+=|\n|^-----/;

export const PATH_RULE = 'start a path with ./ if it looks like a URL or a connection string';

/** Almost any text is a valid path, and paths are shown. This tells one from a connection string in the wrong place. */
export function isPath(text: string): boolean {
  return EXPLICIT_PATH.test(text) || !NOT_A_PATH.test(text);
}

/**
 * An unknown name as a message may show it: ` "name"`, or nothing. Only a plain word is shown, and only if it is
 * near to a known name or has no place to be found by.
 */
export function quoteName(name: string, isNearKnown: boolean, place: string | undefined): string {
  return /^[\w-]+$/.test(name) && (isNearKnown || place === undefined) ? ` "${name}"` : '';
}

/** A location in a form that vecferry does not know, such as a plug-in's, without its credentials and its settings. */
export function redactLocation(text: string): string {
  return text
    .replace(/(:\/+|:).*@/s, '$1***@')
    .replace(/\?\S*=.*/s, '?***')
    .replace(/([:;\s])[\w-]+=.*/s, '$1***');
}

/** A server or proxy may quote what it was sent. Very short secrets would only garble the text. */
export function redactSecrets(text: string, secrets: readonly (string | undefined)[]): string {
  return secrets.reduce<string>(
    (rest, secret = '') => (secret.length < 4 ? rest : rest.replaceAll(secret, '***')),
    text,
  );
}
