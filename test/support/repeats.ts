/** Without `--all`, a run leaves out what only repeats a behaviour on a further server or variant. */
export const RUNS_REPEATS = process.env.VECFERRY_TEST_REPEATS !== 'skip';

/** Such cases of a table. */
export const repeats = <const Case>(...cases: Case[]) => (RUNS_REPEATS ? cases : []);
