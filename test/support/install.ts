// Installs the servers and oracles before any test's clock starts.
export { installAll as default } from '../../scripts/python.js';
