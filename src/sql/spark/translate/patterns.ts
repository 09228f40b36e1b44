// LIKE and ILIKE with a constant pattern. DuckDB has no escape unless one is given, and Spark has the backslash.
import { lower } from './letter-case.js';
import { textLiteral } from './literals.js';
import { type Call, constantText, type Rule, type Written } from './rule.js';

interface Piece {
  readonly point: string;
  readonly isWild: boolean;
}

/** Undefined for a pattern that ends in its escape. */
function piecesOf(pattern: string, escape: string): Piece[] | undefined {
  const pieces: Piece[] = [];
  let isEscaped = false;
  for (const point of pattern) {
    if (isEscaped || point !== escape) {
      pieces.push({ point, isWild: !isEscaped && '%_'.includes(point) });
    }
    isEscaped = !isEscaped && point === escape;
  }
  return isEscaped ? undefined : pieces;
}

function matching(sql: string, pieces: readonly Piece[]): string {
  if (pieces.every(({ point }) => point.length === 1)) {
    const parts = pieces.map(({ point, isWild }) => (isWild ? point : point.replace(/[%_\\]/, '\\$&')));
    return `${sql} LIKE ${textLiteral(parts.join(''))}`;
  }
  // Some versions of Spark read a pattern of LIKE in UTF-16 units.
  const parts = pieces.map(({ point, isWild }) =>
    isWild ? (point === '%' ? '.*' : '.') : `\\x{${point.codePointAt(0)?.toString(16)}}`,
  );
  return `${sql} RLIKE ${textLiteral(`(?s)\\A${parts.join('')}\\z`)}`;
}

function like([text]: string[], { name, args }: Call): Written {
  const pattern = constantText(args[1]);
  const escape = args.length > 2 ? constantText(args[2]) : '';
  const ignoresCase = name.endsWith('*');
  if (pattern === undefined || escape === undefined || !/^[^%_\P{ASCII}]?$/u.test(escape)) {
    return undefined;
  }
  // DuckDB folds a pattern in one of two ways, by the batch's statistics. They agree on ASCII.
  if (ignoresCase && /\P{ASCII}/u.test(pattern)) {
    return undefined;
  }
  const pieces = piecesOf(ignoresCase ? pattern.toLowerCase() : pattern, escape);
  const negation = /^(!|not_)/.test(name) ? 'NOT ' : '';
  return pieces && negation + matching(ignoresCase ? lower(text) : text, pieces);
}

export const PATTERN_RULES: readonly Rule[] = [
  ['~~, !~~, ~~*, !~~*', /^text text$/, like],
  ['like_escape, not_like_escape', /^text text text$/, like],
];
