// Module resolution for plug-ins. Their `import … from 'vecferry'` gets the copy that is running, so a plug-in
// needs no install of its own, and its errors and batches are of the classes that the engine knows.

const PACKAGE_PREFIX = 'vecferry-plugin:';

interface Context {
  readonly parentURL?: string;
}

/** Names a package as it would be found from another file. */
export function packageSpecifier(name: string, from: string): string {
  return PACKAGE_PREFIX + JSON.stringify([name, from]);
}

export function resolve<Result>(
  specifier: string,
  context: Context,
  next: (specifier: string, context: Context) => Result,
): Result {
  if (specifier.startsWith(PACKAGE_PREFIX)) {
    const [name, parentURL] = JSON.parse(specifier.slice(PACKAGE_PREFIX.length)) as [string, string];
    return next(name, { ...context, parentURL });
  }
  return next(
    specifier,
    /^vecferry(\/|$)/.test(specifier) ? { ...context, parentURL: import.meta.url } : context,
  );
}
