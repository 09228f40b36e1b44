// Frees a buffer at once. Left to V8, each 64 MB of dead buffers costs a full collection, which in a plain copy
// is a quarter of all the work.
import { MessageChannel } from 'node:worker_threads';

/** What is transferred to a closed port is dropped. Node 20 has no other way to detach a buffer. */
const { port1: nowhere } = new MessageChannel();
nowhere.close();

/** A smaller buffer may share Node's pool with others. */
const LEAST_BYTES = 16 * 1024;

/** Empties the buffer, unless it shares its memory. Nothing may be reading it, in JavaScript or in native code. */
export function release(bytes: Uint8Array): void {
  if (bytes.length >= LEAST_BYTES && bytes.length === bytes.buffer.byteLength) {
    nowhere.postMessage(undefined, [bytes.buffer as ArrayBuffer]);
  }
}
