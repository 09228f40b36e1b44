// Templates over columns: `{name}` is a value, `{{` and `}}` are braces, and `<image>` is the place of an image.

export const IMAGE_TOKEN = '<image>';

type Piece = { readonly text: string } | { readonly column: string } | { readonly image: number };

export interface Template {
  readonly written: string;
  readonly pieces: readonly Piece[];
  /** How many `<image>` it has. The nth stands for the nth image column. */
  readonly images: number;
}

/** Undefined when a brace is left open. */
export function parseTemplate(written: string): Template | undefined {
  const pieces: Piece[] = [];
  let images = 0;
  for (const [text, column] of written.matchAll(/\{\{|\}\}|\{([^{}]+)\}|<image>|[^{}<]+|./gs)) {
    if (text === '{' || text === '}') {
      return undefined;
    }
    const plain = { text: text === '{{' || text === '}}' ? text[0] : text };
    pieces.push(column ? { column } : text === IMAGE_TOKEN ? { image: images++ } : plain);
  }
  return { written, pieces, images };
}

export function columnsIn({ pieces }: Template): string[] {
  return [...new Set(pieces.flatMap((piece) => ('column' in piece ? [piece.column] : [])))];
}

/** The place of an image that the row lacks is left empty. */
export function render(
  { pieces }: Template,
  valueOf: (column: string) => string,
  hasImage: (place: number) => boolean,
): string {
  const textOf = (piece: Piece): string => {
    if ('image' in piece) {
      return hasImage(piece.image) ? IMAGE_TOKEN : '';
    }
    return 'text' in piece ? piece.text : valueOf(piece.column);
  };
  return pieces.map(textOf).join('');
}
