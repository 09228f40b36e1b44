/** Node 20 spends a fifth of a short process's CPU on optimising its module loader. This leaves it the hot code. */
export const NODE_FLAGS = process.version.startsWith('v20.') ? ['--interrupt-budget=2000000'] : [];
