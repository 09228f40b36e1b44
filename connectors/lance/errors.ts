// Turns the errors of Lance's native binding into messages for users.
import { failed, messageOf, VecferryError } from 'vecferry/connector';

/** Lance's own reason, without its chain of causes and the places in its Rust source. */
export function lanceReason(error: unknown): string {
  const [first] = messageOf(error).split(/\s+Caused by:|, \/\S+\.rs:\d+|:? *<\?xml|\n/);
  const prefixes =
    /^(Failed to [^:]*: |GenericFailure, |lance error: |Invalid (user )?input[,:] |Schema error: )+/i;
  return first.replace(prefixes, '').replace(/\.+$/, '');
}

/** Gives a handler for whatever reading a table throws. */
export function failRead(display: string): (error: unknown) => never {
  return (error) => {
    throw error instanceof VecferryError
      ? error
      : failed(
          `cannot read ${display}: ${lanceReason(error)}`,
          "check that the table's files are whole, and that no clean-up removed this version",
        );
  };
}
