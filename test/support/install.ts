import { pythonEnvironment } from '../../scripts/python.js';

/** Installs the servers and oracles before any test's clock starts. */
export default function install() {
  for (const name of ['oracles', 'milvus', 'milvus-lite', 'milvus-lite-2', 's3']) {
    pythonEnvironment(name);
  }
}
