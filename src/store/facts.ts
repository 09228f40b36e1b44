// Compares what a job wants of a collection with what the store has. Each store spells both as facts.

/** A part, such as `the field title`, and what it is, such as `varchar(200)`. Undefined leaves that open. */
export type Fact = readonly [part: string, value: string | undefined];

/** One sentence for each wanted fact that does not hold. A part that must not be there is wanted as `absent`. */
export function compareFacts(wanted: readonly Fact[], found: readonly Fact[]): string[] {
  const values = new Map(found);
  return wanted.flatMap(([part, value]) => {
    const actual = values.get(part) ?? 'absent';
    return value === undefined || value === actual
      ? []
      : `${part} is ${actual} in the target, and should be ${value}`;
  });
}
