// Installs all that the tests use, ahead of them. They would install it themselves.
import installServers from '../test/support/install.js';
import { modelsFolder } from './models.js';
import { pythonEnvironment } from './python.js';

installServers();
pythonEnvironment('spark');
modelsFolder();
