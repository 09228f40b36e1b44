// A quick check for a JPEG that was cut short or partly overwritten. Only those that fail it are decoded, which takes
// over ten times as long as reading the header.

const START_OF_SCAN = Buffer.of(0xff, 0xda);
const RESTART_INTERVAL = Buffer.of(0xff, 0xdd, 0, 4);
const END_OF_IMAGE = 0xd9;
const [FIRST_RESTART, LAST_RESTART] = [0xd0, 0xd7];

/** Whether the last scan's data runs to the file's last two bytes, which mark its end, with no stray marker. */
export function hasPlainEnd(bytes: Buffer): boolean {
  let at = bytes.lastIndexOf(START_OF_SCAN);
  const hasRestarts = bytes.subarray(0, at).includes(RESTART_INTERVAL);
  while (at >= 0) {
    at = bytes.indexOf(0xff, at + 2);
    // In a scan, a zero after 0xff makes it data.
    const code = bytes[at + 1];
    if (at >= 0 && code !== 0 && !(hasRestarts && code >= FIRST_RESTART && code <= LAST_RESTART)) {
      return code === END_OF_IMAGE && at === bytes.length - 2;
    }
  }
  return false;
}
