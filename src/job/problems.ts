import { type JobProblem, VecferryError } from '../core/errors.js';

const MAX_PROBLEMS = 100;

function sortKey({ place = '' }: JobProblem): string {
  return place.replace(/\d+/g, (digits) => digits.padStart(8, '0'));
}

/** Collects a job's mistakes, so that they are reported together. */
export class Problems {
  readonly #found: JobProblem[] = [];

  /**
   * Keeps one mistake for each place, unless `sharesPlace`. Later ones tend to follow from it, as an unset variable
   * is also no number.
   */
  add(place: string | undefined, message: string, sharesPlace = false): void {
    const isRepeat = (problem: JobProblem): boolean =>
      problem.place === place && (problem.message === message || (place !== undefined && !sharesPlace));
    if (this.#found.length < MAX_PROBLEMS && !this.#found.some(isRepeat)) {
      this.#found.push(place === undefined ? { message } : { place, message });
    }
  }

  throwIfAny(): void {
    if (!this.isEmpty) {
      throw this.toError();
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
