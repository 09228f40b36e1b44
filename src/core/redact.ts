/** Text that may hold a location which could not be parsed, with whatever could be a credential hidden. */
export function redactLocation(text: string): string {
  return text.replace(/(:\/+|:).*@/s, '$1***@').replace(/\?\S*=.*/s, '?***');
}
