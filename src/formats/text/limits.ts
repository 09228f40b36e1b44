// How large a row of CSV or JSON may be. docs/guarantees.md states both.

export const MAX_RECORD_CHARACTERS = 64 * 1024 * 1024;
export const MAX_COLUMNS = 10_000;
export const FEWER_COLUMNS =
  'hold the items of a vector in one list, and keys that differ from row to row in one object';
