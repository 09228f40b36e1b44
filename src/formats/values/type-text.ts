// Arrow types as text that can be read back: for `types:` in a job, and for stores that must remember the
// type that a column came with.
import * as arrow from '../../core/arrow.js';
import { type DataType, Field, TimeUnit } from '../../core/arrow.js';
import {
  bfloat16Field,
  jsonField,
  TIME_UNITS,
  typeName,
  typeOf,
  uuidField,
} from '../../core/columnar/field.js';
import { childFields } from '../../core/columnar/gather.js';

const PLAIN_NAME = /^[A-Za-z_]\w*$/;
const SIZE = /^\[([1-9]\d{0,8})\]/;
const MAX_DEPTH = 64;

const SIMPLE: Readonly<Record<string, () => DataType>> = {
  null: () => new arrow.Null(),
  bool: () => new arrow.Bool(),
  int8: () => new arrow.Int8(),
  int16: () => new arrow.Int16(),
  int32: () => new arrow.Int32(),
  int64: () => new arrow.Int64(),
  uint8: () => new arrow.Uint8(),
  uint16: () => new arrow.Uint16(),
  uint32: () => new arrow.Uint32(),
  uint64: () => new arrow.Uint64(),
  float16: () => new arrow.Float16(),
  float32: () => new arrow.Float32(),
  float64: () => new arrow.Float64(),
  string: () => new arrow.Utf8(),
  large_string: () => new arrow.LargeUtf8(),
  binary: () => new arrow.Binary(),
  large_binary: () => new arrow.LargeBinary(),
  date32: () => new arrow.DateDay(),
  date64: () => new arrow.DateMillisecond(),
};
const EXTENSIONS = { json: jsonField, uuid: uuidField, bfloat16: bfloat16Field };
const SYNONYMS: Readonly<Record<string, string>> = {
  text: 'string',
  boolean: 'bool',
  int: 'int64',
  float: 'float32',
  double: 'float64',
  date: 'date32',
};

/** As `typeName`, but complete: with `not null` at any depth, quotes around odd names, and the widths of decimals. */
export function typeText(field: Field): string {
  return bareTypeText(field) + (field.nullable ? '' : ' not null');
}

function bareTypeText(field: Field): string {
  const type = typeOf(field);
  const children = childFields(type);
  if (arrow.DataType.isDictionary(type)) {
    return `dictionary<${typeText(new Field('', type.dictionary, true))}>`;
  }
  if (arrow.DataType.isFixedSizeList(type)) {
    const item = typeText(children[0]);
    return children[0].nullable ? `${item}[${type.listSize}]` : `fixed_size_list<${item}>[${type.listSize}]`;
  }
  if (arrow.DataType.isDecimal(type)) {
    return `decimal${type.bitWidth === 128 ? '' : type.bitWidth}(${type.precision}, ${type.scale})`;
  }
  const member = (child: Field): string =>
    `${PLAIN_NAME.test(child.name) ? child.name : JSON.stringify(child.name)}: ${typeText(child)}`;
  switch (type.typeId) {
    case arrow.Type.List:
    case arrow.Type.LargeList:
      return `${type.typeId === arrow.Type.List ? '' : 'large_'}list<${typeText(children[0])}>`;
    case arrow.Type.Map: {
      const [key, value] = childFields(typeOf(children[0]));
      return `map<${bareTypeText(key)}, ${typeText(value)}>`;
    }
    case arrow.Type.Struct:
      return `struct<${children.map(member).join(', ')}>`;
    default:
      return typeName(field);
  }
}

/** How many items, or bytes of a fixed width, a value takes even when it is null. */
export function reservedItems(field: Field): number {
  const type = typeOf(field);
  const inner = (): number => childFields(type).reduce((sum, child) => sum + reservedItems(child), 0);
  if (arrow.DataType.isFixedSizeList(type)) {
    return type.listSize * inner();
  }
  return arrow.DataType.isFixedSizeBinary(type) ? type.byteWidth : Math.max(1, inner());
}

/** Throws a SyntaxError at the first thing that it cannot read. */
class TypeParser {
  #depth = 0;

  constructor(public rest: string) {}

  field(name: string): Field {
    if (++this.#depth > MAX_DEPTH) {
      throw new SyntaxError();
    }
    const word = this.#need(/^\w+/)[0].toLowerCase();
    let field = Object.hasOwn(EXTENSIONS, word)
      ? EXTENSIONS[word as keyof typeof EXTENSIONS](name)
      : new Field(name, this.#type(Object.hasOwn(SYNONYMS, word) ? SYNONYMS[word] : word), true);
    for (let size = this.#take(SIZE); size; size = this.#take(SIZE)) {
      field = new Field(name, new arrow.FixedSizeList(Number(size[1]), field.clone({ name: 'item' })), true);
    }
    this.#depth--;
    return field.clone({ nullable: !this.#take(/^not null/i) });
  }

  #take(pattern: RegExp): string[] | null {
    const match = pattern.exec(this.rest);
    this.rest = this.rest.slice(match?.[0].length ?? 0).trimStart();
    return match;
  }

  #need(pattern: RegExp): string[] {
    const match = this.#take(pattern);
    if (!match) {
      throw new SyntaxError();
    }
    return match;
  }

  /** The fields between `<` and `>`. With no `names`, each is written after its own. */
  #fields(...names: string[]): Field[] {
    const fields: Field[] = [];
    for (this.#need(/^</); !this.#take(/^>/); this.#take(/^,/)) {
      const name = names.length > 0 ? (names[fields.length] ?? '') : this.#memberName();
      fields.push(this.field(name));
    }
    if (names.length > 0 && fields.length !== names.length) {
      throw new SyntaxError();
    }
    return fields;
  }

  #memberName(): string {
    const [, name] = this.#need(/^(\w+|"(?:[^"\\]|\\.)*") *:/);
    return name.startsWith('"') ? (JSON.parse(name) as string) : name;
  }

  #temporal(word: string): DataType {
    const pattern = word === 'timestamp' ? /^\[(s|ms|us|ns)(?:, *(?:tz=)?([^\]]+))?\]/ : /^\[(s|ms|us|ns)\]/;
    const [, unitName = 'us', zone] = this.#take(pattern) ?? [];
    const unit = TIME_UNITS.indexOf(unitName as 'us') as TimeUnit;
    if (word === 'time') {
      return new arrow.Time(unit, unit >= TimeUnit.MICROSECOND ? 64 : 32);
    }
    return word === 'duration' ? new arrow.Duration(unit) : new arrow.Timestamp(unit, zone);
  }

  #decimal(word: string): DataType {
    const [precision, scale] = this.#need(/^\(([1-9]\d?)(?:, *(-?\d{1,2}))?\)/)
      .slice(1)
      .map((digits) => Number(digits ?? 0));
    const bits = Number(word.slice('decimal'.length)) || (precision > 38 ? 256 : 128);
    if (precision > Math.floor((bits - 1) * Math.log10(2))) {
      throw new SyntaxError();
    }
    return new arrow.Decimal(scale, precision, bits);
  }

  #type(word: string): DataType {
    if (Object.hasOwn(SIMPLE, word)) {
      return SIMPLE[word]();
    }
    if (/^decimal(32|64|128|256)?$/.test(word)) {
      return this.#decimal(word);
    }
    switch (word) {
      case 'timestamp':
      case 'time':
      case 'duration':
        return this.#temporal(word);
      case 'fixed_size_binary':
        return new arrow.FixedSizeBinary(Number(this.#need(SIZE)[1]));
      case 'list':
        return new arrow.List(this.#fields('item')[0]);
      case 'large_list':
        return new arrow.LargeList(this.#fields('item')[0]);
      case 'fixed_size_list': {
        const [item] = this.#fields('item');
        return new arrow.FixedSizeList(Number(this.#need(SIZE)[1]), item);
      }
      case 'dictionary':
        return new arrow.Dictionary(typeOf(this.#fields('')[0]), new arrow.Int32());
      case 'struct':
        return new arrow.Struct(this.#fields());
      case 'map': {
        const [key, value] = this.#fields('key', 'value');
        const entry = new arrow.Struct([key.clone({ nullable: false }), value]);
        return new arrow.Map_(new Field('entries', entry, false) as never);
      }
      default:
        throw new SyntaxError();
    }
  }
}

/** Reads `int64`, `decimal(10, 2)`, `timestamp[ms, UTC]`, `float32[768]` or `list<struct<a: string>> not null`. */
export function parseTypeText(name: string, text: string): Field | undefined {
  const parser = new TypeParser(text.trim());
  try {
    const field = parser.field(name);
    return parser.rest === '' ? field : undefined;
  } catch (error) {
    if (error instanceof SyntaxError) {
      return undefined;
    }
    throw error;
  }
}
