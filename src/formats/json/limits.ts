// How deep and how large one JSON value may be. docs/guarantees.md states both.
import { formatCount } from '../../core/text/units.js';

export const MAX_JSON_DEPTH = 1000;
/** Each takes some hundred bytes while the value is parsed or compared. */
export const MAX_JSON_ITEMS = 5_000_000;

export const JSON_TOO_DEEP = `it is nested more than ${MAX_JSON_DEPTH} levels deep, the limit`;
const TOO_MANY = `it holds more than ${formatCount(MAX_JSON_ITEMS)} items, the limit`;
export const JSON_EXCESS_REMEDY = 'split the value, or hold it as a string';

const [QUOTE, COMMA, BACKSLASH, OPEN, CLOSE] = [0x22, 0x2c, 0x5c, 0x7b, 0x7d];

/** A quick test with `indexOf`, which spares a vector the scan of every character. */
function hasFewBrackets(text: string | Buffer): boolean {
  let count = 0;
  for (const bracket of '[{') {
    for (let at = text.indexOf(bracket); at >= 0; at = text.indexOf(bracket, at + 1)) {
      if (++count > MAX_JSON_DEPTH) {
        return false;
      }
    }
  }
  return true;
}

/** Says which limit the text exceeds, if any. The text need not be valid, and is not parsed. */
export function jsonExcess(text: string | Buffer): string | undefined {
  if (text.length <= MAX_JSON_DEPTH || (text.length < 2 * MAX_JSON_ITEMS && hasFewBrackets(text))) {
    return undefined;
  }
  let depth = 0;
  let items = 0;
  let isInString = false;
  for (let at = 0; at < text.length && depth <= MAX_JSON_DEPTH && items <= MAX_JSON_ITEMS; at++) {
    const code = typeof text === 'string' ? text.charCodeAt(at) : text[at];
    if (code === QUOTE) {
      isInString = !isInString;
    } else if (isInString) {
      at += Number(code === BACKSLASH);
    } else {
      // Brackets and braces differ in one bit.
      const opens = (code | 0x20) === OPEN;
      depth += Number(opens) - Number((code | 0x20) === CLOSE);
      items += Number(opens || code === COMMA);
    }
  }
  return depth > MAX_JSON_DEPTH ? JSON_TOO_DEEP : items > MAX_JSON_ITEMS ? TOO_MANY : undefined;
}
