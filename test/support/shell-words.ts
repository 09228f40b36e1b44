// As much of a shell's reading as the docs' command lines need. What it cannot read, it refuses.
const TOKEN = /\s*(?:(#.*)|(&&|\|\||[|;])|((?:\$\([^)]*\)|'[^']*'|"[^"]*"|[^\s'"|;&])+))\s*/y;
const PART = /\$\([^)]*\)|'([^']*)'|"([^"]*)"|((?:(?!\$\()[^'"])+)/g;

type Variables = Readonly<Record<string, string>>;

function expand(text: string, variables: Variables) {
  return text.replace(/\$\{(\w+)\}|\$(\w+)/g, (whole, braced, bare) => {
    const value = variables[braced ?? bare];
    if (value === undefined) {
      throw new Error(`${whole} has no value`);
    }
    return value;
  });
}

function unquote(word: string, variables: Variables) {
  return word.replace(PART, (whole, single, double, bare) => {
    if (bare && /[<>*?[\]()\\`]/.test(bare)) {
      throw new Error(`a shell would act on ${word}; quote it`);
    }
    return single ?? ((double ?? bare) === undefined ? whole : expand(double ?? bare, variables));
  });
}

/** The words of each command on a line, without the variables that are set before it. */
export function commandsOn(line: string, variables: Variables) {
  const commands: string[][] = [[]];
  for (TOKEN.lastIndex = 0; TOKEN.lastIndex < line.length;) {
    const [whole, , operator, word] = TOKEN.exec(line) ?? [];
    const words = commands.at(-1)!;
    if (whole === undefined) {
      throw new Error('a quote is not closed, or the line has a form that this test does not read');
    } else if (operator) {
      commands.push([]);
    } else if (word && (words.length > 0 || !/^\w+=/.test(word))) {
      words.push(unquote(word, variables));
    }
  }
  return commands.filter((words) => words.length > 0);
}
