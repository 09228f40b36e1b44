import type { ServiceSettings } from '../../core/contracts/job.js';
import type { ErrorView } from '../api-schemas.js';

/** All that the service needs to know of a job that passed its check. */
export interface Description extends ServiceSettings {
  readonly source: string;
  readonly target: string;
  readonly steps: readonly string[];
}

/** What the check of a file gave. `name` is its `name:`, where that could be read. */
export type Checked = { readonly name?: string | undefined } & (
  | { readonly description: Description; readonly error?: undefined }
  | { readonly description?: undefined; readonly error: ErrorView }
);

/** A job file and the result of its check. `stamp` changes when the file does. */
export type CatalogEntry = Checked & { readonly file: string; readonly name: string; readonly stamp: string };
