// With no key, rows are matched by their digests, and those differ where the target has altered a vector a little.
import { getOrMake } from '../../core/collections/maps.js';
import { isSameDigest, roughPosition } from '../row-digest.js';

interface SourceRow {
  readonly digest: string;
  /** How many of its copies have no row of the target yet. */
  unmatched: number;
}

/**
 * Takes `[rough digest, side and digest]` for rows of both ends, and gives `[digest, side]`. A row of the target gets
 * the digest of a source's row that it is near to, if there is one.
 */
export function* matchNearRows(
  entries: Iterable<readonly [string, string]>,
): Generator<readonly [string, string]> {
  const sources = new Map<string, SourceRow[]>();
  const targets: (readonly [string, string])[] = [];
  for (const [rough, line] of entries) {
    const digest = line.slice(1);
    if (line.startsWith('T')) {
      targets.push([rough, digest]);
      continue;
    }
    const neighbours = getOrMake(sources, `${roughPosition(digest)} ${rough}`, () => []);
    const copied = neighbours.find((row) => row.digest === digest);
    if (copied) {
      copied.unmatched++;
    } else {
      neighbours.push({ digest, unmatched: 1 });
    }
    yield [digest, 'S'];
  }
  for (const [rough, digest] of targets) {
    const position = roughPosition(digest);
    const near = [position, position - 1, position + 1]
      .flatMap((around) => sources.get(`${around} ${rough}`) ?? [])
      .filter((row) => isSameDigest(row.digest, digest));
    const match = near.find((row) => row.unmatched > 0) ?? near.at(0);
    if (match) {
      match.unmatched--;
    }
    yield [match?.digest ?? digest, 'T'];
  }
}
