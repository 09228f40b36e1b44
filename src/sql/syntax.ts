// Reads DuckDB's syntax tree of `SELECT expression` for the names that the expression uses.

interface Node {
  readonly class?: string;
  readonly column_names?: readonly string[];
}

interface Tree {
  readonly error_message?: string;
  readonly statements?: readonly {
    readonly node: {
      readonly select_list?: readonly unknown[];
      readonly from_table?: { readonly type: string };
      readonly where_clause?: unknown;
    };
  }[];
}

export interface Syntax {
  /** Why it is not one expression over one row. */
  readonly fault?: string;
  /** The first part of each name, as it is written. Some may be no column: a parameter of a lambda, or a keyword. */
  readonly names: readonly string[];
}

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

export function readSyntax(given: unknown): Syntax {
  const { error_message: error, statements = [] } = given as Tree;
  const { select_list: list, from_table: from, where_clause: where } = statements.at(0)?.node ?? {};
  if (
    error !== undefined ||
    statements.length !== 1 ||
    list?.length !== 1 ||
    from?.type !== 'EMPTY' ||
    where
  ) {
    return { fault: error ?? 'it must be one expression', names: [] };
  }
  const nodes = [...nodesIn(list)];
  const names = nodes.flatMap((node) => (node.class === 'COLUMN_REF' && node.column_names?.[0]) || []);
  return {
    fault: nodes.map((node) => REFUSED.get(node.class ?? '')).find(Boolean),
    names: [...new Set(names)],
  };
}
