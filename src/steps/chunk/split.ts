// Cuts a text into pieces at the strongest break that is near the end of each.

/** The strongest first. A piece ends where a match does. */
const BREAKS = [/\n\s*\n/g, /\n/g, /[.!?…]["'”’)\]]*\s|[。！？]["”’」』）]*/g, /[,;:]\s|[，、；：]/g, /\s/g];
/** Enough to see where a character with its marks, or a joined emoji, ends. */
const LOOK_AROUND = 32;

const graphemes = new Intl.Segmenter();

/** The last place at or before `at`, and after `floor`, that is not inside a character. */
function characterStart(text: string, at: number, floor: number): number {
  const from = Math.max(floor, at - LOOK_AROUND);
  const start = from + (graphemes.segment(text.slice(from, at + 2)).containing(at - from)?.index ?? 0);
  const isInPair = /[\udc00-\udfff]/.test(text[at]);
  return start > from ? start : at - Number(isInPair);
}

/** A break counts only after `earliest`, so that no piece is tiny. */
function endOf(text: string, earliest: number, latest: number): number {
  const window = text.slice(earliest, latest);
  for (const pattern of BREAKS) {
    const last = [...window.matchAll(pattern)].at(-1);
    if (last) {
      return earliest + last.index + last[0].length;
    }
  }
  return characterStart(text, latest, earliest);
}

/** The first word that starts within `overlap` before `end`. Text with no spaces is cut at a character. */
function nextStart(text: string, start: number, end: number, overlap: number): number {
  const from = Math.max(start + 1, end - overlap);
  const space = text.slice(from - 1, end).search(/\s/);
  if (from >= end) {
    return end;
  }
  return space >= 0 ? from + space : Math.max(characterStart(text, from, start), start + 1);
}

/**
 * Pieces of at most `size` UTF-16 units, without the space around them, each repeating up to `overlap` of the one
 * before. Every other character is in some piece. A text that fits is its only piece, as it is.
 */
export function splitText(text: string, size: number, overlap: number): string[] {
  if (text.length <= size) {
    return [text];
  }
  const pieces: string[] = [];
  const last = text.trimEnd().length;
  const visible = /\S/g;
  for (let [start, end] = [0, 0]; end < last; start = nextStart(text, start, end, overlap)) {
    visible.lastIndex = end;
    const fresh = visible.exec(text)?.index ?? last;
    // After a long gap, a piece that began in the overlap would hold nothing new.
    visible.lastIndex = fresh - start < size - 2 ? start : fresh;
    start = visible.exec(text)?.index ?? last;
    end = last - start <= size ? last : endOf(text, Math.max(fresh + 1, start + (size >> 1)), start + size);
    pieces.push(text.slice(start, end).trimEnd());
  }
  return pieces.length > 0 ? pieces : [''];
}
