// Counts an animation's frames by their headers. libvips lists them all before it gives the first, which takes
// memory for each, and in WebP time that grows with their square.

const [GIF_EXTENSION, GIF_PICTURE] = [0x21, 0x2c];

/** The colour table that follows a descriptor with these flags. */
function gifTableBytes(flags: number): number {
  return flags & 0x80 ? 3 << ((flags & 7) + 1) : 0;
}

function gifFrames(bytes: Buffer, most: number): number {
  let frames = 0;
  let at = 13 + gifTableBytes(bytes[10]);
  for (; frames < most && (bytes[at] === GIF_PICTURE || bytes[at] === GIF_EXTENSION); at++) {
    frames += Number(bytes[at] === GIF_PICTURE);
    at += bytes[at] === GIF_PICTURE ? 11 + gifTableBytes(bytes[at + 9]) : 2;
    // Blocks of data follow, each after its length, up to an empty one.
    while (bytes[at] > 0) {
      at += bytes[at] + 1;
    }
  }
  return frames;
}

function webpFrames(bytes: Buffer, most: number): number {
  const frameMark = Buffer.from('ANMF').readUInt32LE();
  let frames = 0;
  for (let at = 12; frames < most && at + 8 <= bytes.length;) {
    frames += Number(bytes.readUInt32LE(at) === frameMark);
    at += 8 + 2 * Math.ceil(bytes.readUInt32LE(at + 4) / 2);
  }
  return frames;
}

/** Stops at `most`. Zero for a file that is neither GIF nor WebP. */
export function countFrames(bytes: Buffer, most: number): number {
  const start = bytes.toString('latin1', 0, 12);
  if (start.startsWith('GIF8')) {
    return gifFrames(bytes, most);
  }
  return start.startsWith('RIFF') && start.endsWith('WEBP') ? webpFrames(bytes, most) : 0;
}
