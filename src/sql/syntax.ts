// Reads DuckDB's syntax tree of `SELECT expression` for the names that the expression uses.

interface Node {
  readonly class?: string;
  readonly column_names?: readonly string[];
  readonly function_name?: string;
  readonly arguments?: readonly { readonly expression: Node }[];
  readonly child?: Node;
  readonly type_expr?: { readonly type_name?: string };
}

/** What DuckDB's `json_serialize_sql` gives. */
export interface SyntaxTree<Statement> {
  readonly error_message?: string;
  readonly statements?: readonly { readonly node: Statement }[];
}

interface Select {
  readonly select_list?: readonly Node[];
  readonly from_table?: { readonly type: string };
  readonly where_clause?: unknown;
}

interface Syntax {
  /** Why the text is not one expression over one row, if it is not. */
  readonly fault?: string;
  /** The first part of each name, as it is written. Some may be no column: a parameter of a lambda, or a keyword. */
  readonly names: readonly string[];
  /** The names that are used as values of their own type somewhere, and not only converted to text. */
  readonly valueNames: readonly string[];
  /** The expression is one name, and nothing more. */
  readonly isName: boolean;
}

const TEXT_TYPE = /^(varchar|text|string|char|bpchar|nvarchar)$/i;
const JOINING_FUNCTIONS = ['||', 'concat', 'concat_ws'];

const REFUSED = new Map([
  ['STAR', 'it must name its columns, and not use * or COLUMNS'],
  ['POSITIONAL_REFERENCE', 'it must name its columns, and not number them'],
  ['PARAMETER', 'it has a parameter'],
]);

function* nodesIn(value: unknown): Generator<Node> {
  if (typeof value === 'object' && value !== null) {
    yield value;
    for (const member of Object.values(value)) {
      yield* nodesIn(member);
    }
  }
}

/** The operands that a node only makes text of. */
function textOperands(node: Node): Node[] {
  if (node.class === 'CAST' && node.child && TEXT_TYPE.test(node.type_expr?.type_name ?? '')) {
    return [node.child];
  }
  const isJoining = JOINING_FUNCTIONS.includes(node.function_name ?? '');
  return isJoining ? (node.arguments ?? []).map(({ expression }) => expression) : [];
}

function namesIn(nodes: readonly Node[]): string[] {
  const names = nodes.flatMap((node) => (node.class === 'COLUMN_REF' && node.column_names?.[0]) || []);
  return [...new Set(names)];
}

export function readSyntax(given: unknown): Syntax {
  const { error_message: error, statements = [] } = given as SyntaxTree<Select>;
  const { select_list: list, from_table: from, where_clause: where } = statements.at(0)?.node ?? {};
  const isBareSelect = statements.length === 1 && from?.type === 'EMPTY' && !where;
  if (error !== undefined || !isBareSelect || list?.length !== 1) {
    return { fault: error ?? 'it must be one expression', names: [], valueNames: [], isName: false };
  }
  const nodes = [...nodesIn(list)];
  const asText = new Set(nodes.flatMap(textOperands).filter((node) => node.column_names?.length === 1));
  return {
    fault: nodes.map((node) => REFUSED.get(node.class ?? '')).find(Boolean),
    names: namesIn(nodes),
    valueNames: namesIn(nodes.filter((node) => !asText.has(node))),
    isName: list[0].column_names?.length === 1,
  };
}
