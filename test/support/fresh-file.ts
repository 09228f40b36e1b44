// The files of `npm test` share their worker processes, which then load and optimise the built library only once.
// This runs ahead of each file, and keeps it apart from those before and after it.
import { afterAll, vi } from 'vitest';

// The support modules hold a file's folder and its hooks, so each file needs its own copy of them.
vi.resetModules();

const [variables, folder] = [{ ...process.env }, process.cwd()];

afterAll(() => {
  vi.unstubAllEnvs().unstubAllGlobals().useRealTimers();
  for (const name of Object.keys(process.env)) {
    delete process.env[name];
  }
  Object.assign(process.env, variables);
  process.chdir(folder);
});
