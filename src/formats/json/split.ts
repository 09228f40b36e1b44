// Cuts valid JSON text into the texts of its items or members. Unlike a parse, this keeps every digit, the
// order of the members and a name that occurs twice.

const QUOTE = 0x22;
const BACKSLASH = 0x5c;
const COMMA = 0x2c;

/** The index after the string that starts at `start`. */
function endOfString(text: string, start: number): number {
  let at = start + 1;
  for (let code = text.charCodeAt(at); code !== QUOTE && at < text.length; code = text.charCodeAt(at)) {
    at += code === BACKSLASH ? 2 : 1;
  }
  return at + 1;
}

/** The text of each item of an array, or of each `"name": value` of an object. */
export function splitItems(text: string): string[] {
  const items: string[] = [];
  let depth = 0;
  let start = 0;
  for (let at = 0; at < text.length; at++) {
    const code = text.charCodeAt(at);
    // Brackets and braces differ in one bit.
    const bracket = code | 0x20;
    if (code === QUOTE) {
      at = endOfString(text, at) - 1;
    } else if (bracket === 0x7b && depth++ === 0) {
      start = at + 1;
    } else if ((bracket === 0x7d && --depth === 0) || (code === COMMA && depth === 1)) {
      const item = text.slice(start, at).trim();
      start = at + 1;
      if (item !== '') {
        items.push(item);
      }
    }
  }
  return items;
}

/** The value of a JSON string. */
export function unquote(text: string): string {
  return text.includes('\\') ? (JSON.parse(text) as string) : text.slice(1, -1);
}

/** Each member of an object: its name, and its value's text. */
export function splitMembers(text: string): [string, string][] {
  return splitItems(text).map((member) => {
    const end = endOfString(member, 0);
    return [unquote(member.slice(0, end)), member.slice(member.indexOf(':', end) + 1).trimStart()];
  });
}

/** Undefined for text that is not valid JSON. */
export function tryParse(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

export function isValidJson(text: string): boolean {
  return tryParse(text) !== undefined;
}
