// How much a job may hold. docs/guarantees.md states these.

export const MAX_FILE_BYTES = 1024 * 1024;
export const MAX_LEVELS = 64;
/** Both limits count an alias or a variable at its expanded size. They leave room to name and type 10,000 columns. */
export const MAX_VALUES = 25_000;
export const MAX_CHARACTERS = 4 * 1024 * 1024;

/** A file that is not a job at all has a mistake in every line. */
export const MISTAKES_SHOWN = 20;

export const TOO_DEEP = `is nested more than ${MAX_LEVELS} levels deep, the limit for a job`;
