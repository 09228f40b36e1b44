// The type of a CSV column, from all its values. It is text unless another type holds each of them as it is.
import { Bool, Field, Null, Utf8 } from '../../src/core/arrow.js';
import { JsonTypeInferrer } from '../../src/formats/json/infer-type.js';
import { isJsonValue } from '../../src/formats/json/scan.js';
import { NumberTypeInferrer } from '../../src/formats/text/infer-number.js';
import { quoteValue } from '../../src/formats/values/scalar-parse.js';
import { type DecimalMark, INTEGER, NON_FINITE, numberText } from './numbers.js';

const CODE = /^[+0]\d+$/;
/** An amount with its currency or a percentage, and a list of numbers that is not JSON. */
const NEARLY_TYPED = /^-?[$€£¥] ?-?\d[\d.,]*$|^-?\d[\d.,]* ?[%€]$|^\[ *-?\d+\.\d*(e[+-]\d+)? +-?\d/;

/** A value for a message. */
export interface Example {
  readonly value: string;
  readonly line: number;
}

/** A column's numbers other than plain integers, if they are written with one decimal mark. */
class MarkedNumbers {
  readonly shape = new NumberTypeInferrer();
  /** Some value has the mark, or a signed exponent. Until then, 1e5 or 100 200 is as likely to be a code. */
  isSure = false;
  /** Some number can only be read with the other mark. */
  isRuledOut = false;

  add(number: string | undefined): void {
    if (number === undefined) {
      this.isRuledOut = true;
    } else if (INTEGER.test(number)) {
      this.shape.addInteger(number);
    } else {
      this.shape.addFraction(number);
      this.isSure ||= /\.|e[+-]/i.test(number);
    }
  }
}

/** The values of one column in all files. */
export class ColumnShape {
  readonly numbers = new NumberTypeInferrer();
  /** No value is `""`, or has spaces around it, a decimal comma or grouped thousands. */
  isPlain = true;
  readonly #lists = new JsonTypeInferrer();
  readonly #kinds = new Set<'bool' | 'list' | 'number' | 'empty' | 'text'>();

  note(kind: 'bool' | 'number' | 'empty' | 'text'): void {
    this.#kinds.add(kind);
  }

  /** Returns the kind of a value that is not a number. */
  add(text: string): 'bool' | 'list' | 'text' {
    const isList = text.startsWith('[') && !this.#kinds.has('text') && isJsonValue(text);
    const kind = isList ? 'list' : text.length <= 5 && /^(?:true|false)$/i.test(text) ? 'bool' : 'text';
    this.#kinds.add(kind);
    if (isList) {
      this.#lists.add(text);
    }
    return kind;
  }

  field(name: string): Field {
    // In a file that quotes every field, `""` is how a number is missing.
    const kinds = [...this.#kinds].filter((kind) => kind !== 'empty');
    const kind = kinds.length === 1 ? kinds[0] : undefined;
    if (kind === 'list' && this.#lists.isNumberList) {
      return this.#lists.field(name);
    }
    const number = kind === 'number' && this.numbers.count > 0 ? this.numbers.type() : undefined;
    const other = this.#kinds.size === 0 ? new Null() : kind === 'bool' ? new Bool() : new Utf8();
    return new Field(name, number ?? other, true);
  }
}

/** The values of one column in one file, which has a decimal mark of its own. */
export class FileColumn {
  readonly point = new MarkedNumbers();
  readonly comma = new MarkedNumbers();
  readonly #integers = new NumberTypeInferrer();
  /** How many values are numbers or lists, and how many are text. */
  #typedCount = 0;
  textCount = 0;
  #hasGroups = false;
  #firstText: Example | undefined;
  /** The first number with a mark or a group in it, and the first with a comma. */
  firstMarked: Example | undefined;
  firstWithComma: Example | undefined;

  constructor(readonly shape: ColumnShape) {}

  add(field: string, line: number): void {
    const text = field.trim();
    const code = text.charCodeAt(0);
    if (text === '' || text.length < field.length) {
      this.shape.isPlain = false;
    }
    // Digits, and the minus and the point, which come just before them.
    if (code >= 0x2d && code <= 0x39 && this.#addNumber(text, line)) {
      this.#typedCount++;
    } else if (text === '') {
      this.shape.note('empty');
    } else if (text.length <= 9 && NON_FINITE.test(text)) {
      this.#integers.addNonFinite();
    } else if (this.shape.add(text) === 'text') {
      this.textCount++;
      this.#firstText ??= { value: quoteValue(field), line };
    } else {
      this.#typedCount++;
    }
  }

  /** The value that makes text of a column which seems meant to hold numbers or lists. */
  get strayText(): Example | undefined {
    const value = this.#firstText?.value.slice(1, -1) ?? '';
    const isMeant = this.#typedCount >= this.textCount ? !CODE.test(value) : NEARLY_TYPED.test(value);
    return isMeant ? this.#firstText : undefined;
  }

  /** Adds the numbers to the column's shape. With no mark, they are text. */
  addToShape(mark: DecimalMark | undefined): void {
    if (this.#integers.count > 0 || this.#integers.hasFraction || this.firstMarked) {
      this.shape.note(mark ? 'number' : 'text');
      this.shape.isPlain &&= !this.firstMarked || (mark === 'point' && !this.#hasGroups);
      this.shape.numbers.merge(this.#integers);
      this.shape.numbers.merge(this[mark ?? 'point'].shape);
    }
  }

  #addNumber(text: string, line: number): boolean {
    if (INTEGER.test(text)) {
      this.#integers.addInteger(text);
      return true;
    }
    const withPoint = numberText(text, 'point');
    const withComma =
      withPoint !== undefined && this.comma.isRuledOut ? undefined : numberText(text, 'comma');
    if (withPoint === undefined && withComma === undefined) {
      return false;
    }
    this.#hasGroups ||= withPoint?.length !== text.length;
    this.point.add(withPoint);
    this.comma.add(withComma);
    this.firstMarked ??= { value: quoteValue(text), line };
    this.firstWithComma ??= text.includes(',') ? { value: quoteValue(text), line } : undefined;
    return true;
  }
}
