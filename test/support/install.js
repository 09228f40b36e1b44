// Installs the servers and oracles before any test's clock starts. Spark is left to the one test that needs it.
import { CONDA_PROGRAMS, condaProgram } from '../../scripts/conda.js';
import { fillNpmCache } from '../../scripts/npm-cache.js';
import { pythonEnvironment } from '../../scripts/python.js';
import { emptyData, MYSQL_SERVERS } from '../servers/mysql.js';

export default function installAll() {
  CONDA_PROGRAMS.forEach(condaProgram);
  MYSQL_SERVERS.filter((name) => CONDA_PROGRAMS.includes(name)).forEach(emptyData);
  ['oracles', 'milvus', 'milvus-lite', 'milvus-lite-2'].forEach(pythonEnvironment);
  fillNpmCache();
}
