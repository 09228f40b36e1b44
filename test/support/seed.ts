import fc from 'fast-check';

// The same cases on every run. VECFERRY_TEST_SEED explores others.
fc.configureGlobal({ seed: Number(process.env.VECFERRY_TEST_SEED ?? 1), numRuns: 150 });
