import type { Server } from '../server/features.js';

/** The field that a cast writes to, for messages and limits. */
export interface CastTarget {
  /** `collection.field` */
  readonly label: string;
  readonly server: Server;
  /** The field keeps its JSON inside a wrapper, whether or not this server needs one. */
  readonly wraps?: boolean;
}
