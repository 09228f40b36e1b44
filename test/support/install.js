// Installs the servers and oracles before any test's clock starts. Spark is left to the one test that needs it.
import { CONDA_PROGRAMS, condaProgram } from '../../scripts/conda.js';
import { pythonEnvironment } from '../../scripts/python.js';

export default function installAll() {
  CONDA_PROGRAMS.forEach(condaProgram);
  ['oracles', 'milvus', 'milvus-lite', 'milvus-lite-2'].forEach(pythonEnvironment);
}
