// Checks JSON text and finds where its values end, without building them. It also takes the bare NaN and
// Infinity that Python writes.
import { MAX_COLUMNS } from '../text/limits.js';
import { JSON_TOO_DEEP, jsonExcess, MAX_JSON_DEPTH } from './limits.js';
import { unquote } from './split.js';

const NUMBER = String.raw`-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?`;
const BARE_VALUE = new RegExp(`${NUMBER}|true|false|null|NaN|-?Infinity`, 'y');
// These two take long stretches at native speed. They always match, so they never backtrack far.
const NUMBER_ITEMS = new RegExp(String.raw`(?:${NUMBER},[ \t\r\n]*){0,512}`, 'y');
// eslint-disable-next-line no-control-regex -- JSON forbids these characters in a string.
const STRING_PART = /(?:[^"\\\x00-\x1f]+|\\["\\/bfnrt]|\\u[\da-fA-F]{4}){0,512}/y;
/** What is left of a token that the end of the text cut. */
const TOKEN_START = /[\w.+\\-]{0,9}$/y;

const [QUOTE, COLON, BACKSLASH] = [0x22, 0x3a, 0x5c];
export const [END, COMMA] = [-1, 0x2c];
export const [OPEN_ARRAY, CLOSE_ARRAY, OPEN_OBJECT, CLOSE_OBJECT] = [0x5b, 0x5d, 0x7b, 0x7d];

/** A member's name, and its value's text. */
export type Member = [name: string, text: string];

/** Each method that answers a boolean moves `at` past what it reads, or to the fault. */
export class JsonScanner {
  isTooDeep = false;

  constructor(
    readonly text: string,
    public at = 0,
  ) {}

  /** Skips white space, and gives the next character's code, or END. */
  peek(): number {
    for (; this.at < this.text.length; this.at++) {
      const code = this.text.charCodeAt(this.at);
      if (code !== 0x20 && code !== 0x0a && code !== 0x0d && code !== 0x09) {
        return code;
      }
    }
    return END;
  }

  take(code: number): boolean {
    const isNext = this.peek() === code;
    this.at += Number(isNext);
    return isNext;
  }

  /**
   * Scans a row, which does not count as a level of nesting. An object's members go into `members`, up to one past
   * the limit.
   */
  row(members?: Member[]): boolean {
    return this.#value(members, -1);
  }

  value(): boolean {
    return this.#value(undefined, 0);
  }

  #value(members: Member[] | undefined, depth: number): boolean {
    const code = this.peek();
    if (code !== OPEN_ARRAY && code !== OPEN_OBJECT) {
      return code === QUOTE ? this.#string() : this.#match(BARE_VALUE);
    }
    if (depth === MAX_JSON_DEPTH) {
      this.isTooDeep = true;
      return false;
    }
    this.at++;
    return code === OPEN_ARRAY ? this.#items(depth + 1) : this.#members(members, depth + 1);
  }

  /** Reads `"name":`. */
  name(): string | undefined {
    const isString = this.peek() === QUOTE;
    const start = this.at;
    const name = isString && this.#string() ? this.text.slice(start, this.at) : undefined;
    return name !== undefined && this.take(COLON) ? unquote(name) : undefined;
  }

  /** After a fault: whether more text could have mended it. */
  get isUnfinished(): boolean {
    TOKEN_START.lastIndex = this.at;
    return TOKEN_START.test(this.text);
  }

  /** After a fault: what it is. */
  get fault(): string {
    if (this.isTooDeep) {
      return JSON_TOO_DEEP;
    }
    const found = JSON.stringify(this.text.slice(this.at, this.at + 20).replace(/(?<=.)[\r\n].*/s, ''));
    return this.at >= this.text.length ? 'it ends too early' : `${found} is not expected here`;
  }

  #match(pattern: RegExp): boolean {
    const start = (pattern.lastIndex = this.at);
    this.at = pattern.test(this.text) ? pattern.lastIndex : start;
    return this.at > start;
  }

  #string(): boolean {
    const { text } = this;
    // For a short string, a loop is quicker than the call of a pattern.
    const limit = Math.min(this.at + 24, text.length);
    let at = this.at + 1;
    for (; at < limit; at++) {
      const code = text.charCodeAt(at);
      if (code === QUOTE || code === BACKSLASH || code < 0x20) {
        break;
      }
    }
    this.at = at;
    while (this.at >= text.length || text.charCodeAt(this.at) !== QUOTE) {
      if (!this.#match(STRING_PART)) {
        return false;
      }
    }
    this.at++;
    return true;
  }

  #items(depth: number): boolean {
    if (this.take(CLOSE_ARRAY)) {
      return true;
    }
    do {
      this.peek();
      this.#match(NUMBER_ITEMS);
      if (!this.#value(undefined, depth)) {
        return false;
      }
    } while (this.take(COMMA));
    return this.take(CLOSE_ARRAY);
  }

  #members(members: Member[] | undefined, depth: number): boolean {
    if (this.take(CLOSE_OBJECT)) {
      return true;
    }
    do {
      const name = this.name();
      this.peek();
      const start = this.at;
      if (name === undefined || !this.#value(undefined, depth)) {
        return false;
      }
      if (members && members.length <= MAX_COLUMNS) {
        members.push([name, this.text.slice(start, this.at)]);
      }
    } while (this.take(COMMA));
    return this.take(CLOSE_OBJECT);
  }
}

/** Whether the text is one value within the limits, with nothing but white space around it. */
export function isJsonValue(text: string): boolean {
  const scanner = new JsonScanner(text);
  return scanner.value() && scanner.peek() === END && !jsonExcess(text);
}
