// Infers the type of a column of JSON values. If a list or a struct type would change any value, the type is `json`.
import { Bool, type DataType, Field, List, Null, Struct, Type, Utf8 } from '../../core/arrow.js';
import { jsonField } from '../../core/columnar/field.js';
import { NumberTypeInferrer } from '../text/infer-number.js';
import { splitItems, splitMembers } from './split.js';

const MAX_NESTING = 16;
/** Lists and members at all depths of one column. */
const MAX_PARTS = 1000;
/** As many as a float64 is ever printed with. In a list, checking each such number would triple the time. */
const NESTED_DIGITS = 17;

const SHORT_INTEGER = String.raw`(?:0|-?[1-9]\d{0,14})`;
const SHORT_FLOAT = String.raw`-?(?:0(?:\.(?:0*[1-9]\d{0,16}|0))?|[1-9](?:\.\d{1,16}|(?![\d.]{18})\d{0,14}(?:\.\d+)?))(?:[eE][+-]?\d\d?)?`;
const [SHORT_INTEGERS, SHORT_FLOATS] = [SHORT_INTEGER, SHORT_FLOAT].map(
  (number) => new RegExp(String.raw`(?:\s*${number}\s*[,\]]){1,512}`, 'y'),
);
/** The quoted ones are how JSON that must stay valid spells them. */
const NON_FINITE = /^"?(NaN|-?Infinity)"?$/;

/** Whether all items of a list match `items`. */
function isListOf(items: RegExp, text: string): boolean {
  items.lastIndex = 1;
  while (items.test(text)) {
    if (items.lastIndex === text.length) {
      return true;
    }
  }
  return false;
}

type Kind = 'bool' | 'number' | 'string' | 'list' | 'struct' | 'mixed';

export class JsonTypeInferrer {
  readonly #numbers = new NumberTypeInferrer();
  #kind: Kind | undefined;
  #hasQuotedNonFinite = false;
  #item: JsonTypeInferrer | undefined;
  #members: Map<string, JsonTypeInferrer> | undefined;

  /** `parts` counts the lists and members of the whole column, and is shared by all its levels. */
  constructor(
    private readonly depth = 0,
    private readonly parts = { count: 0 },
  ) {}

  /** `text` is a valid value with no space around it. */
  add(text: string): void {
    const first = text[0];
    if (first === 'n' || this.#kind === 'mixed') {
      return;
    }
    if (first === '"') {
      const isNonFinite = text.length <= 11 && NON_FINITE.test(text);
      this.#hasQuotedNonFinite ||= isNonFinite;
      return isNonFinite ? this.#numbers.addNonFinite() : void this.#addKind('string');
    }
    if (first === '[') {
      return this.#addKind('list') ? this.#addList(text) : undefined;
    }
    if (first === '{') {
      return this.#addKind('struct') ? this.#addObject(text) : undefined;
    }
    return first === 't' || first === 'f' ? void this.#addKind('bool') : this.#addNumber(text);
  }

  /** Whether the values are lists, at any depth, with at least one number and nothing else. */
  get isNumberList(): boolean {
    const item = this.#kind === 'list' ? this.#item : undefined;
    return item !== undefined && (item.#kind === 'number' || item.isNumberList) && !!this.#type();
  }

  field(name: string): Field {
    const type = this.#type();
    return type ? new Field(name, type, true) : jsonField(name);
  }

  #addKind(kind: Kind): boolean {
    const isTooLarge = this.depth > MAX_NESTING || this.parts.count > MAX_PARTS;
    this.#kind = (this.#kind ?? kind) === kind && !isTooLarge ? kind : 'mixed';
    return this.#kind === kind;
  }

  #child(): JsonTypeInferrer {
    this.parts.count++;
    return new JsonTypeInferrer(this.depth + 1, this.parts);
  }

  #addNumber(text: string): void {
    this.#addKind('number');
    if (/^-?\d+$/.test(text)) {
      this.#numbers.addInteger(text);
    } else if (NON_FINITE.test(text)) {
      this.#numbers.addNonFinite();
    } else {
      this.#numbers.addFraction(text, this.depth > 0 ? NESTED_DIGITS : undefined);
    }
  }

  #addList(text: string): void {
    const item = (this.#item ??= this.#child());
    // If all the numbers are short, one example has the same effect on the type as adding each of them.
    if (isListOf(SHORT_INTEGERS, text)) {
      item.add(text.includes('-') ? '-1' : '1');
    } else if (isListOf(SHORT_FLOATS, text)) {
      item.add('0.5');
    } else {
      splitItems(text).forEach((value) => item.add(value));
    }
  }

  /** A struct cannot tell an absent member from a null one, so every object must have the same names. */
  #addObject(text: string): void {
    const members = splitMembers(text);
    const names = new Set(members.map(([name]) => name));
    const isFit = names.size === members.length && names.size > 0 && names.size <= MAX_PARTS;
    const shapes = (this.#members ??= new Map(isFit ? [...names].map((name) => [name, this.#child()]) : []));
    if (!isFit || shapes.size !== names.size || members.some(([name]) => !shapes.has(name))) {
      this.#kind = 'mixed';
      return;
    }
    members.forEach(([name, value]) => shapes.get(name)?.add(value));
  }

  #type(): DataType | undefined {
    if (this.#hasQuotedNonFinite && this.#kind !== 'number') {
      return (this.#kind ?? 'string') === 'string' ? new Utf8() : undefined;
    }
    switch (this.#kind) {
      case undefined:
        return new Null();
      case 'bool':
        return new Bool();
      case 'string':
        return new Utf8();
      case 'number': {
        // A decimal inside a list or struct would reach most targets as a string.
        const type = this.#numbers.type();
        return this.depth > 0 && type?.typeId === Type.Decimal ? undefined : type;
      }
      case 'list': {
        const type = this.#item && this.#item.#type();
        return type && new List(new Field('item', type, true));
      }
      case 'struct': {
        const members = [...(this.#members ?? [])].map(([name, shape]) => [name, shape.#type()] as const);
        const fields = members.flatMap(([name, type]) => (type ? new Field(name, type, true) : []));
        return fields.length === members.length ? new Struct(fields) : undefined;
      }
      default:
        return undefined;
    }
  }
}
