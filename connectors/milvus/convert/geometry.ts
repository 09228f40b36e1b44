// Geometry. Milvus takes Well-Known Text (WKT), stores Well-Known Binary (WKB), and spells the text anew for a query.
// All three are brought to that spelling here, so that a row which is read back equals the one that was sent.
import type { Cast, Data, Field, Refuse, Texts } from 'vecferry/connector';
import { bytesColumn, quoteValue, textReader, textsOf, Type, typeOf } from 'vecferry/connector';

/** In the order of their numbers in WKB, from 1. */
const SHAPES = [
  'POINT',
  'LINESTRING',
  'POLYGON',
  'MULTIPOINT',
  'MULTILINESTRING',
  'MULTIPOLYGON',
  'GEOMETRYCOLLECTION',
];
/** The brackets around each shape's coordinates. */
const DEPTHS = [1, 1, 2, 1, 2, 3];
/** In the order of their thousands in WKB. */
const AXES = ['', 'Z', 'M', 'ZM'];
const TAG = new RegExp(`^(${SHAPES.join('|')})(ZM|Z|M)?$`);
const NUMBER = /^[+-]?(\d+\.?\d*|\.\d+)(E[+-]?\d+)?$/;
const EMPTY = 'EMPTY';
const WITHOUT_EXPONENT = { useGrouping: false, maximumSignificantDigits: 17 };

function pointText(coordinates: readonly number[]): string {
  const spell = (value: number): string =>
    String(value).includes('e') ? value.toLocaleString('en-US', WITHOUT_EXPONENT) : String(value);
  return coordinates.map(spell).join(' ');
}

function listText(items: readonly string[]): string {
  return items.length === 0 ? EMPTY : `(${items.join(', ')})`;
}

function shapeText(shape: string, axes: string, body: string): string {
  return [shape, axes, body].filter((part) => part !== '').join(' ');
}

/** Throws a SyntaxError when the text is not WKT. */
class WktReader {
  readonly #tokens: readonly string[];
  #at = 0;
  /** The axes (Z, M or ZM) of the last point or shape. A shape that names none takes these. */
  #axes = '';

  constructor(text: string) {
    this.#tokens = text.toUpperCase().match(/[(),]|[^\s(),]+/g) ?? [];
  }

  read(): string {
    const text = this.#shape();
    this.#expect(this.#at === this.#tokens.length);
    return text;
  }

  #shape(): string {
    const tag: (string | undefined)[] = TAG.exec(this.#tokens[this.#at++] ?? '') ?? [];
    const [, shape = '', joinedAxes] = tag;
    this.#expect(shape !== '');
    const axes = joinedAxes ?? AXES.find((name) => this.#take(name));
    this.#axes = '';
    const body =
      shape === 'GEOMETRYCOLLECTION'
        ? this.#list(() => this.#shape())
        : this.#coordinates(DEPTHS[SHAPES.indexOf(shape)], shape === 'MULTIPOINT');
    this.#expect(shape !== 'POINT' || !body.includes(','));
    this.#axes = axes ?? this.#axes;
    return shapeText(shape, this.#axes, body);
  }

  /** The points of a MULTIPOINT may have brackets of their own. */
  #coordinates(depth: number, isMultiPoint: boolean): string {
    if (depth > 0) {
      return this.#list(() => this.#coordinates(depth - 1, isMultiPoint));
    }
    if (isMultiPoint && this.#take(EMPTY)) {
      return EMPTY;
    }
    const isBracketed = isMultiPoint && this.#take('(');
    const coordinates: number[] = [];
    while (NUMBER.test(this.#tokens[this.#at] ?? '')) {
      coordinates.push(Number(this.#tokens[this.#at++]));
    }
    this.#expect(coordinates.length >= 2 && coordinates.length <= 4 && coordinates.every(Number.isFinite));
    this.#axes = ['', 'Z', 'ZM'][coordinates.length - 2];
    this.#expect(!isBracketed || this.#take(')'));
    return pointText(coordinates);
  }

  #list(readItem: () => string): string {
    const items: string[] = [];
    if (!this.#take(EMPTY)) {
      this.#expect(this.#take('('));
      do {
        items.push(readItem());
      } while (this.#take(','));
      this.#expect(this.#take(')'));
    }
    return listText(items);
  }

  #take(token: string): boolean {
    const isNext = this.#tokens[this.#at] === token;
    this.#at += Number(isNext);
    return isNext;
  }

  #expect(holds: boolean): void {
    if (!holds) {
      throw new SyntaxError();
    }
  }
}

/** Takes the little-endian WKB that Milvus writes. Throws when it is cut off, or has an unknown shape. */
export function wkbToText(bytes: Buffer): string {
  let at = 0;
  const integer = (): number => bytes.readUInt32LE((at += 4) - 4);
  const list = (readItem: () => string): string => {
    const items: string[] = [];
    for (let left = integer(); left > 0; left--) {
      items.push(readItem());
    }
    return listText(items);
  };
  const read = (): readonly [shape: string, axes: string, body: string] => {
    const isLittleEndian = bytes[at++] === 1;
    const code = integer();
    const shape = SHAPES[(code % 1000) - 1] as string | undefined;
    const axes = AXES.at(Math.floor(code / 1000));
    if (!isLittleEndian || shape === undefined || axes === undefined) {
      throw new Error('a geometry is not in the form of WKB that Milvus writes');
    }
    const point = (): string => {
      const coordinates = Array.from({ length: 2 + axes.length }, () => bytes.readDoubleLE((at += 8) - 8));
      return coordinates.every(Number.isNaN) ? EMPTY : pointText(coordinates);
    };
    const bodies: Partial<Record<string, () => string>> = {
      POINT: () => listText([point()].filter((text) => text !== EMPTY)),
      LINESTRING: () => list(point),
      POLYGON: () => list(() => list(point)),
      MULTIPOINT: () => list(() => read()[2].replace(/[()]/g, '')),
      GEOMETRYCOLLECTION: () => list(() => shapeText(...read())),
    };
    return [shape, axes, bodies[shape]?.() ?? list(() => read()[2])];
  };
  return shapeText(...read());
}

export function geometriesFromText(texts: Texts, refuse: Refuse): Data {
  const respell = (text: string | null, row: number): string | null => {
    try {
      return text === null ? null : new WktReader(text).read();
    } catch {
      refuse(row, `${quoteValue(text ?? '')} is not a geometry in WKT, such as POINT (13.4 52.5)`);
      return null;
    }
  };
  return bytesColumn(texts.map(respell));
}

export function castToGeometry(from: Field): Cast | undefined {
  if (typeOf(from).typeId !== Type.Utf8) {
    return undefined;
  }
  return { apply: (data, refuse) => geometriesFromText(textsOf(data, textReader(from, data)), refuse) };
}
