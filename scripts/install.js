// Installs the servers, oracles and models of test/suites.js. As a program, it installs those of every suite.
import { realpathSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { emptyData } from '../test/servers/mysql.js';
import { SUITES } from '../test/suites.js';
import { CONDA_PROGRAMS, condaProgram } from './conda.js';
import { modelsFolder } from './models.js';
import { fillNpmCache } from './npm-cache.js';
import { pythonEnvironment } from './python.js';

const OWN_INSTALLERS = {
  'converted-models': modelsFolder,
  'npm-cache': fillNpmCache,
  // It comes with the system.
  mariadb: () => {},
};

/** `need` names one of `OWN_INSTALLERS`, a program of conda.js, or a file in requirements/. */
function install(need) {
  if (need in OWN_INSTALLERS) {
    OWN_INSTALLERS[need]();
  } else if (need.startsWith('mysql-')) {
    emptyData(need);
  } else if (CONDA_PROGRAMS.includes(need)) {
    condaProgram(need);
  } else {
    pythonEnvironment(need);
  }
}

export function installFor(suite) {
  SUITES[suite].needs.forEach(install);
}

/** Vitest calls this for each suite that it runs, before any test's clock starts. */
export function setup(project) {
  installFor(project.name);
}

if (realpathSync(process.argv[1]) === fileURLToPath(import.meta.url)) {
  Object.keys(SUITES).forEach(installFor);
}
