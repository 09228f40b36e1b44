// What the scripts, the benchmark and the tests' preloaded modules take from inside the package. They import it
// as dist/scripts/internals.js, which shares its modules with the built command.
export { batchBytes } from '../src/core/columnar/batch.js';
export { parseQueue } from '../src/core/contracts/executor.js';
export { factsOf } from '../src/core/options.js';
export { withRun } from '../src/engine/run.js';
export { engineOptions } from '../src/job/engine.js';
export { jobOptions, paceOptions } from '../src/job/options.js';
export { CONNECTORS, STEPS } from '../src/job/registry.js';
export { resolveImport, resolveJob, resolveLocation, resolveSync } from '../src/job/resolve.js';
export { epochOrder } from '../src/loader/order.js';
export { s3Options } from '../src/storage/s3-options.js';
