// Memory settings that affect a whole process. Only the command and the service's runs apply them: the library runs in
// a user's process, and must not.
import { getHeapStatistics, setFlagsFromString } from 'node:v8';

const WIDE_ROW_BYTES = 16 << 10;
const HEADROOM_BYTES = 96 << 20;
const LOOK_EVERY_MS = 1000;

let lookedAt = -Infinity;
let expectsManyBuffers = false;

/** Rust libraries start a thread a core, and glibc keeps freed memory for each. Two keep up with the main thread. */
export function limitNativeThreads(): void {
  process.env.TOKIO_WORKER_THREADS ??= '2';
}

/** For a part that holds many buffers for a while, which `tuneHeapGrowth` cannot tell from the bytes written. */
export function expectManyBuffers(): void {
  expectsManyBuffers = true;
}

/**
 * V8 starts a full collection whenever new buffers pass a share of the live heap. With a heap of 20 MB and rows of
 * images, that is twenty times a second, and a third of the run's time. This then raises that share.
 */
export function tuneHeapGrowth({ rows, bytes }: { readonly rows: number; readonly bytes: number }): void {
  const isWide = bytes > Math.max(HEADROOM_BYTES, WIDE_ROW_BYTES * rows);
  if ((isWide || expectsManyBuffers) && performance.now() - lookedAt >= LOOK_EVERY_MS) {
    lookedAt = performance.now();
    const percent = Math.ceil((100 * HEADROOM_BYTES) / getHeapStatistics().used_heap_size);
    // With 0, V8 chooses.
    setFlagsFromString(`--heap-growing-percent=${percent > 100 ? percent : 0}`);
  }
}
