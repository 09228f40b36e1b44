// Time zones for a DATETIME cursor. Such a column holds local time, which is set back every autumn.

const HOUR_MS = 3_600_000;
const OFFSET = /^(?:GMT)?([+-])(0?\d|1[0-4]):([0-5]\d)$/;
const WESTERNMOST = '-12:00';

function offsetAt(time: number, zone: string): number {
  const text = OFFSET.test(zone)
    ? zone
    : new Intl.DateTimeFormat('en', { timeZone: zone, timeZoneName: 'longOffset' })
        .format(time)
        .split(' ')[1];
  const [, sign, hours = 0, minutes = 0] = OFFSET.exec(text) ?? [];
  return (sign === '-' ? -1 : 1) * (Number(hours) * HOUR_MS + Number(minutes) * 60_000);
}

export function isZone(zone: string): boolean {
  try {
    offsetAt(0, zone);
    return true;
  } catch {
    return false;
  }
}

/** The lowest local time that the zone shows from `time` on, counted as if it were UTC. No zone stands for any zone. */
export function earliestWallClock(time: number, zone = WESTERNMOST): number {
  return time + Math.min(offsetAt(time, zone), offsetAt(time + 3 * HOUR_MS, zone));
}
