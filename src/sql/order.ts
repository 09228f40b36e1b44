// What an ORDER BY sorts by. DuckDB's syntax tree says what each part means, and the text is only cut at its commas.
import type { SyntaxTree } from './syntax.js';

export const ORDER_START = 'SELECT 1 ORDER BY ';

export interface OrderPart {
  /** Its expression, as it was written. */
  readonly sql: string;
  /** Set when that is just a name. */
  readonly name: string | undefined;
  readonly isDescending: boolean;
  readonly nullsFirst: boolean;
}

interface Order {
  readonly type: string;
  readonly null_order: string;
  readonly expression: { readonly class: string; readonly column_names?: readonly string[] };
}

type Tree = SyntaxTree<{ readonly modifiers: readonly { readonly orders?: readonly Order[] }[] }>;

const DIRECTION = /(\s+(asc|desc)(ending)?)?(\s+nulls\s+(first|last))?\s*$/i;

/** The text without its comments, in pieces. A piece `isOuter` when it lies in no brackets and no quotes. */
function* piecesOf(sql: string): Generator<{ readonly text: string; readonly isOuter: boolean }> {
  let depth = 0;
  for (const [text] of sql.matchAll(/'[^']*'|"[^"]*"|`[^`]*`|--.*|\/\*[^]*?\*\/|[^]/g)) {
    depth += Number('([{'.includes(text)) - Number(')]}'.includes(text));
    yield /^(--|\/\*)/.test(text)
      ? { text: ' ', isOuter: depth === 0 }
      : { text, isOuter: depth === 0 && text.length === 1 };
  }
}

function splitList(sql: string): string[] {
  const marked = [...piecesOf(sql)].map(({ text, isOuter }) => (isOuter && text === ',' ? '\0' : text));
  return marked
    .join('')
    .split('\0')
    .filter((part) => part.trim() !== '');
}

/** Whether a query, in either dialect, has an ORDER BY of its own, and not only a window's or a subquery's. */
export function endsInOrder(query: string): boolean {
  return /\border\s+by\b/i.test(
    [...piecesOf(query)].map(({ text, isOuter }) => (isOuter ? text : '?')).join(''),
  );
}

/** `given` is DuckDB's syntax tree of ORDER_START and `sql`. Returns the parts, or a text that says what is wrong. */
export function readOrder(sql: string, given: unknown): OrderPart[] | string {
  const { error_message: error, statements = [] } = given as Tree;
  const modifiers = statements.flatMap(({ node }) => node.modifiers);
  const orders = modifiers.at(0)?.orders ?? [];
  const texts = splitList(sql);
  const isOneList = statements.length === 1 && modifiers.length === 1 && orders.length === texts.length;
  if (error !== undefined || !isOneList) {
    return error ?? 'it must be a list of columns or expressions';
  }
  if (orders.some(({ expression }) => ['CONSTANT', 'STAR'].includes(expression.class))) {
    return 'it must name columns, and "double quotes" go around a name';
  }
  return orders.map(({ type, null_order: nulls, expression: { column_names: names } }, place) => ({
    sql: texts[place].replace(DIRECTION, '').trim(),
    name: names?.length === 1 ? names[0] : undefined,
    isDescending: type === 'DESCENDING',
    nullsFirst: /FIRST/.test(nulls),
  }));
}
