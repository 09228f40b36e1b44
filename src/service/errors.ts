import type { VecferryError } from '../core/errors.js';
import type { ErrorView } from './api-schemas.js';

export function errorView({ message, hint, problems, deletes }: VecferryError): ErrorView {
  return { message, hint, problems: problems.length > 0 ? [...problems] : undefined, deletes };
}

/** A request that the service turns down. */
export class HttpError extends Error {
  constructor(
    readonly statusCode: number,
    message: string,
    readonly hint?: string,
  ) {
    super(message);
  }
}

/** How a process ended, as in `was killed by SIGKILL`. */
export function describeExit(code: number | null, signal: string | null): string {
  return signal ? `was killed by ${signal}` : `ended with code ${code}`;
}
