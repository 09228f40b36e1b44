// V8 starts a full collection whenever new buffers pass a share of the live heap. With a heap of 20 MB and rows of
// images, that is twenty times a second, and a third of the run's time. The command then raises that share. The
// library does not, since the setting holds for the whole process.
import { getHeapStatistics, setFlagsFromString } from 'node:v8';
import type { Progress } from '../engine/events.js';

const WIDE_ROW_BYTES = 16 << 10;
const ROOM_BYTES = 96 << 20;
const LOOK_EVERY_MS = 1000;

let lookedAt = -Infinity;

export function makeRoomFor({ rows, bytes }: Progress): void {
  if (bytes > Math.max(ROOM_BYTES, WIDE_ROW_BYTES * rows) && performance.now() - lookedAt >= LOOK_EVERY_MS) {
    lookedAt = performance.now();
    const percent = Math.ceil((100 * ROOM_BYTES) / getHeapStatistics().used_heap_size);
    // With 0, V8 chooses.
    setFlagsFromString(`--heap-growing-percent=${percent > 100 ? percent : 0}`);
  }
}
