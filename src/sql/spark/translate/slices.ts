// Parts of texts, blobs and lists, at constant places. The engines differ over places outside the value, so the
// bounds that Spark gets are always from the start.
import { type Call, type Rule, smallInteger, type Term, type Written } from './rule.js';

/** From `first` to `last`, both included. They count from 1, or back from -1. */
function slice({ sql, type }: Term, first: number | undefined, last: number | undefined): Written {
  if (first === undefined || last === undefined) {
    return undefined;
  }
  const [cut, size] = type.kind === 'list' ? ['slice', `size(${sql})`] : ['substring', `length(${sql})`];
  if (first >= 0 && last >= 0) {
    const start = Math.max(first, 1);
    return `${cut}(${sql}, ${start}, ${Math.max(last - start + 1, 0)})`;
  }
  const start = first < 0 ? `greatest(${size} - ${-first - 1}, 1)` : Math.max(first, 1);
  const end = last < 0 ? `${size} - ${-last - 1}` : last;
  return `${cut}(${sql}, ${start}, greatest(${end} - ${start} + 1, 0))`;
}

function substring(_: string[], { args }: Call): Written {
  const [first, length] = args.slice(1).map(smallInteger);
  if (args.length === 2) {
    return slice(args[0], first, -1);
  }
  return first !== undefined && first >= 0 && length !== undefined && length >= 0
    ? slice(args[0], first, Math.max(first + length - 1, 0))
    : undefined;
}

/** A negative count says how many to leave out at the other end. */
function side(_: string[], { name, args }: Call): Written {
  const count = smallInteger(args[1]);
  if (count === undefined || count === 0) {
    return slice(args[0], 1, count);
  }
  return name === 'left'
    ? slice(args[0], 1, count > 0 ? count : count - 1)
    : slice(args[0], count > 0 ? -count : 1 - count, -1);
}

function character(_: string[], { args }: Call): Written {
  const place = smallInteger(args[1]) ?? 0;
  return place > 0 ? slice(args[0], place, place) : undefined;
}

export const SLICE_RULES: readonly Rule[] = [
  [
    'array_slice, list_slice',
    /^(text|blob|list) int int$/,
    (_, { args }) => slice(args[0], smallInteger(args[1]), smallInteger(args[2])),
  ],
  ['substring, substr', /^text int( int)?$/, substring],
  ['left, right', /^text int$/, side],
  ['array_extract', /^text int$/, character],
];
