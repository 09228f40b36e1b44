// Names a process so that another can tell whether it still runs.
import { readFileSync, readlinkSync } from 'node:fs';
import { hostname } from 'node:os';

export interface ProcessName {
  readonly host: string;
  readonly pid: number;
  /** On Linux, the boot and the namespace in which `pid` means something. */
  readonly space: string;
  /** On Linux, the clock tick at which the process started, which a later process with the same pid does not share. */
  readonly tick: string;
}

function orEmpty(read: () => string): string {
  try {
    return read().trim();
  } catch {
    return '';
  }
}

/** The fields of /proc/PID/stat from the state on. */
function statusOf(pid: number | 'self'): string[] {
  const text = orEmpty(() => readFileSync(`/proc/${pid}/stat`, 'utf8'));
  return text.slice(text.lastIndexOf(')') + 2).split(' ');
}

const TICK_FIELD = 19;

export function thisProcess(): ProcessName {
  const boot = orEmpty(() => readFileSync('/proc/sys/kernel/random/boot_id', 'utf8'));
  const space = `${boot} ${orEmpty(() => readlinkSync('/proc/self/ns/pid'))}`.trim();
  return { host: hostname(), pid: process.pid, space, tick: statusOf('self')[TICK_FIELD] ?? '' };
}

/** Undefined when it cannot be told from here. */
export function isRunning({ host, pid, space, tick }: ProcessName): boolean | undefined {
  const own = thisProcess();
  if (host !== own.host || space !== own.space) {
    return undefined;
  }
  try {
    process.kill(pid, 0);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'ESRCH') {
      return false;
    }
  }
  const status = statusOf(pid);
  // Without its tick, the pid may have gone to another process.
  return status[TICK_FIELD] === undefined ? undefined : status[TICK_FIELD] === tick && status[0] !== 'Z';
}
