// libvips keeps one error text for the whole process, and every operation clears it as it ends. So the text of a
// failure is that image's own only when nothing ran beside it.
const running = new Set<Promise<unknown>>();
let lastAlone: Promise<unknown> = Promise.resolve();

/** Runs beside other work. What it throws may have another image's words, or none. `work` must not take a turn. */
export function besideOthers<Result>(work: () => Promise<Result>): Promise<Result> {
  const done = lastAlone.then(work);
  const leave = (): boolean => running.delete(done);
  running.add(done);
  done.then(leave, leave);
  return done;
}

/** Runs once the work before it has ended, and holds up the work after it. `work` must not take a turn. */
export function alone<Result>(work: () => Promise<Result>): Promise<Result> {
  const done = Promise.allSettled([lastAlone, ...running]).then(work);
  lastAlone = done.then(
    () => undefined,
    () => undefined,
  );
  return done;
}
