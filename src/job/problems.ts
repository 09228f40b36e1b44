import { type JobProblem, VecferryError } from '../core/errors.js';

const MOST_PROBLEMS = 100;

function sortKey({ place = '' }: JobProblem): string {
  return place.replace(/\d+/g, (digits) => digits.padStart(8, '0'));
}

/** Collects a job's mistakes, so that they are reported together. */
export class Problems {
  readonly #found: JobProblem[] = [];

  /** One mistake a place: what follows from it, such as an unset variable not being a number, is dropped. */
  add(place: string | undefined, message: string, sharesPlace = false): void {
    const isRepeat = (problem: JobProblem): boolean =>
      problem.place === place && (problem.message === message || (place !== undefined && !sharesPlace));
    if (this.#found.length < MOST_PROBLEMS && !this.#found.some(isRepeat)) {
      this.#found.push(place === undefined ? { message } : { place, message });
    }
  }

  get isEmpty(): boolean {
    return this.#found.length === 0;
  }

  toError(): VecferryError {
    const problems = this.#found.toSorted(
      (a, b) => Number(sortKey(a) > sortKey(b)) - Number(sortKey(a) < sortKey(b)),
    );
    const lines = problems.map(({ place, message }) => (place ? `${place} ${message}` : message));
    return new VecferryError('invalid', lines.join('\n'), { problems });
  }
}
