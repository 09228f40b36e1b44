import type { LogEntry } from './api-schemas.js';
import type { ImportSlots } from './import-slots.js';
import type { Metrics } from './metrics.js';
import type { Settings } from './options.js';
import type { Records } from './records.js';
import type { Redact } from './secrets.js';
import type { Webhooks } from './webhooks.js';

/** Gives the entry as it was logged, with its secrets hidden. */
export type Log = (level: LogEntry['level'], message: string, facts?: object) => LogEntry;

/** What the scheduler, its jobs and the HTTP server share. */
export interface ServiceContext {
  readonly settings: Settings;
  readonly records: Records;
  readonly slots: ImportSlots;
  readonly metrics: Metrics;
  readonly webhooks: Webhooks;
  readonly redact: Redact;
  readonly log: Log;
}
