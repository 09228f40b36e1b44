// Writes the .d.ts files that the package's exports reach, and no others. `npm run typecheck` checks the types.
import { dirname, resolve } from 'node:path';
import ts from 'typescript';

export function writeDeclarations(entries) {
  const { config } = ts.readConfigFile('tsconfig.json', ts.sys.readFile);
  const { options } = ts.parseJsonConfigFileContent(config, ts.sys, resolve());
  const wanted = new Set(entries.map((entry) => resolve(entry)));
  const program = ts.createProgram([...wanted], { ...options, emitDeclarationOnly: true, noCheck: true });
  for (const source of wanted) {
    const write = (path, text) => {
      ts.sys.writeFile(path, text);
      const names = ts.preProcessFile(text).importedFiles.map(({ fileName }) => fileName);
      for (const name of names.filter((one) => one.startsWith('.'))) {
        wanted.add(resolve(dirname(source), name.replace(/\.js$/, '.ts')));
      }
    };
    const { diagnostics } = program.emit(program.getSourceFile(source), write);
    if (diagnostics.length > 0) {
      throw new Error(ts.formatDiagnostics(diagnostics, ts.createCompilerHost(options)));
    }
  }
}
