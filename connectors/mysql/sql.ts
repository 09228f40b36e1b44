// Names and values as SQL text.

export const MAX_NAME_LENGTH = 64;
export const NAME_RULE = `up to ${MAX_NAME_LENGTH} characters, with no emoji and no space at the end`;

export interface TableName {
  readonly database: string;
  readonly table: string;
}

export function isName(name: string): boolean {
  return name.length <= MAX_NAME_LENGTH && !/^$|[\0\ud800-\udfff]|\s$/.test(name);
}

/** MySQL's column names ignore case. */
export function foldName(name: string): string {
  return name.toLowerCase();
}

export function quoteName(name: string): string {
  return `\`${name.replaceAll('`', '``')}\``;
}

export function quoteNames(names: readonly string[]): string {
  return names.map(quoteName).join(', ');
}

export function quoteTable({ database, table }: TableName): string {
  return `${quoteName(database)}.${quoteName(table)}`;
}

/** Only for sessions whose sql_mode is ours: NO_BACKSLASH_ESCAPES would read it otherwise. */
export function quoteText(text: string): string {
  return `'${text.replace(/['\\]/g, '$&$&')}'`;
}

/** A WHERE clause of the conditions that are given. The line end closes a comment in the user's own. */
export function whereAll(...conditions: (string | undefined)[]): string {
  const given = conditions.filter((condition) => condition !== undefined);
  return given.length === 0 ? '' : ` WHERE ${given.map((condition) => `(${condition}\n)`).join(' AND ')}`;
}
