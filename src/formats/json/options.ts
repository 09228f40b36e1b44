// What the JSON connector's options and its reader share.

export const LINES_ENDING = /\.(jsonl|ndjson)(\.gz)?$/i;

/** The value of `rows` which says that the outermost objects are the rows. */
export const TOP_LEVEL = '.';
