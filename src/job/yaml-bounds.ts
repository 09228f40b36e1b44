// Enforces a job's size limits on YAML. The library recurses as deep as the text is nested, and its own checks of
// keys and aliases take quadratic time, so those checks are made here instead.
import { CST, type Document, isAlias, isMap, isNode, isScalar, isSeq, Lexer, type Node, Parser } from 'yaml';
import { formatCount } from '../core/text/units.js';
import { MAX_CHARACTERS, MAX_LEVELS, MAX_VALUES, TOO_DEEP } from './limits.js';
import type { YamlMistake } from './yaml-errors.js';

const MEANT = 'check that this is the file you meant';
const DEEP = `this ${TOO_DEEP}; ${MEANT}, and that its brackets close`;
const MANY = `there are more than ${formatCount(MAX_VALUES)} values by here, the limit for a job`;
const LONG = 'there are more than 4 Mi characters by here, the limit for a job';
const REPEATS = 'an alias counts as all that it stands for, so repeat less';
/** The most tokens that one value can take, with its key, its anchor and its punctuation. */
const TOKENS_PER_VALUE = 6;
const UNCOUNTED = new Set<string | null>(['space', 'newline', 'comment', 'scalar']);

/** The first place where the text exceeds a limit. If there is none, the text is safe to parse. */
export function findExceededLimit(text: string): YamlMistake | undefined {
  const parser = new Parser();
  let tokens = 0;
  for (const token of new Lexer().lex(text)) {
    const { offset } = parser;
    Array.from(parser.next(token));
    // The stack also holds the document, and a scalar.
    if (parser.stack.length > MAX_LEVELS + 2) {
      return { offset, message: DEEP };
    }
    if ((tokens += Number(!UNCOUNTED.has(CST.tokenType(token)))) > TOKENS_PER_VALUE * MAX_VALUES) {
      return { offset, message: `${MANY}; ${MEANT}` };
    }
  }
  return undefined;
}

interface Size {
  values: number;
  characters: number;
  levels: number;
}

function exceededLimitOf({ values, characters, levels }: Size, hasAliases: boolean): string | undefined {
  const excess = values > MAX_VALUES ? MANY : characters > MAX_CHARACTERS ? LONG : undefined;
  return levels > MAX_LEVELS ? DEEP : excess && `${excess}; ${hasAliases ? REPEATS : MEANT}`;
}

class Expander {
  readonly mistakes: YamlMistake[] = [];
  readonly #anchors = new Map<string, Node>();
  /** The expanded size of each node that has been measured to its end. */
  readonly #sizes = new Map<Node, Size>();
  #hasAliases = false;
  #isPastLimit = false;

  /** Returns the node or, for an alias, the node that it refers to, and adds its size to the parent's. */
  #expand(node: unknown, parent: Size, isKey = false): unknown {
    if (!isNode(node) || this.#isPastLimit) {
      return node;
    }
    this.#hasAliases ||= isAlias(node);
    const meant = isAlias(node) ? this.#anchors.get(node.source) : this.measure(node);
    const size = meant && this.#sizes.get(meant);
    if (!size) {
      this.#report(node, 'this alias has no anchor that ends before it; quote a value that starts with *');
      return node;
    }
    parent.values += size.values - Number(isKey);
    parent.characters += size.characters;
    parent.levels = Math.max(parent.levels, size.levels + 1);
    const excess = this.#isPastLimit ? undefined : exceededLimitOf(parent, this.#hasAliases);
    if (excess) {
      this.#report(node, excess);
      this.#isPastLimit = true;
    }
    return meant;
  }

  measure(node: Node): Node {
    const size = {
      values: 1,
      characters: isScalar(node) ? (node.source?.length ?? 0) : 0,
      levels: Number(!isScalar(node)),
    };
    if (node.anchor) {
      this.#anchors.set(node.anchor, node);
    }
    if (isSeq(node)) {
      node.items = node.items.map((item) => this.#expand(item, size));
    }
    const keys = new Set<unknown>();
    for (const pair of isMap(node) ? node.items : []) {
      if (isScalar(pair.key) && keys.size === keys.add(pair.key.value).size) {
        this.#report(pair.key, 'this key is given twice');
      }
      pair.key = this.#expand(pair.key, size, true);
      pair.value = this.#expand(pair.value, size);
    }
    this.#sizes.set(node, size);
    return node;
  }

  #report(node: Node, message: string): void {
    this.mistakes.push({ offset: node.range?.[0] ?? 0, message });
  }
}

/** Replaces each alias by its anchored node. Reports repeated keys, aliases with no anchor, and an exceeded limit. */
export function expandAliases(document: Document): YamlMistake[] {
  const expander = new Expander();
  if (document.contents) {
    expander.measure(document.contents);
  }
  return expander.mistakes;
}
