import { modelsFolder } from '../../scripts/models.js';

export default function installModels() {
  modelsFolder();
}
