// YAML syntax errors in words that name their cause.
import { type Document, visit, type YAMLError } from 'yaml';

export interface YamlMistake {
  readonly offset: number;
  readonly message: string;
}

/** A non-breaking or wide space. YAML may read one without an error, as part of a key or a value. */
const ODD_SPACE = /^ *(?:[\w.-]+: *)?[\u00a0\u3000]/gm;

const FOLDED_KEY = /(\n *)[a-z_]+ ?[:：](?!:|\/\/)/;

/** Marks left by an editor or a paste. They cannot be seen, and the parser blames the lines around them. */
const MARKS = [
  [/^ *\t[ \t]*[^\s#]/gm, 'a tab is used to indent; YAML needs spaces'],
  [ODD_SPACE, 'this line has a non-breaking or wide space; type a plain one'],
  [/^```/gm, 'this is a Markdown fence; remove the line'],
] as const;

/** Explains a line in which the parser found no key. */
function describeKey(line: string): string | undefined {
  if (/^[\s-]*[\w-]+ *：/.test(line)) {
    return 'this colon is a full-width one; type a plain ":" and a space';
  }
  return /^[\s-]*[\w-]+:[^\s/]/.test(line) ? 'put a space after the colon' : undefined;
}

/** The parser's own words can quote the text, which may be a password. */
function describe(error: YAMLError, text: string): string {
  const own = error.message.replace(/: .*/s, '');
  switch (error.code) {
    case 'MISSING_CHAR':
    case 'MULTILINE_IMPLICIT_KEY':
      return (/Implicit/.test(own) && describeKey(text.slice(error.pos[0], error.pos[1]))) || own;
    case 'MULTIPLE_DOCS':
      return 'a second YAML document starts here; a file holds one job';
    case 'BLOCK_AS_IMPLICIT_KEY':
      return 'check the indentation here, and quote a value that holds ": "';
    case 'BAD_DQ_ESCAPE':
      return 'a backslash starts an escape inside double quotes; use single quotes';
    case 'TAG_RESOLVE_FAILED':
    case 'BAD_SCALAR_START':
    case 'UNEXPECTED_TOKEN':
      return 'YAML cannot read this; quote a value that starts with a symbol or holds ${…} inside { } or [ ]';
    default:
      return own;
  }
}

/**
 * Finds keys that YAML reads as more of the value above. `password:x` under `uri:` would else be shown with the
 * location.
 */
export function foldedKeys(text: string, document: Document): YamlMistake[] {
  const mistakes: YamlMistake[] = [];
  visit(document, {
    Scalar(_key, { type, range }) {
      const found = type === 'PLAIN' && range && FOLDED_KEY.exec(text.slice(range[0], range[1]));
      if (found) {
        const message = 'put a space after the colon, and indent this key as far as the one above it';
        mistakes.push({ offset: range[0] + found.index + found[1].length, message });
      }
    },
  });
  return mistakes;
}

export function explainErrors(text: string, errors: readonly YAMLError[]): YamlMistake[] {
  const marks = MARKS.flatMap(([pattern, message]) =>
    Array.from(text.matchAll(pattern), ({ index }) => ({ offset: index, message })),
  );
  return (errors.length > 0 && marks.length > 0) || text.search(ODD_SPACE) >= 0
    ? marks
    : errors.map((error) => ({ offset: error.pos[0], message: describe(error, text) }));
}
