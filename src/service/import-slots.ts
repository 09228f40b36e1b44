// One limit on the import tasks of each Milvus, for all runs together. They get their turns in the order of asking.
import { getOrMake } from '../core/collections/maps.js';

interface Claim {
  isGranted: boolean;
  readonly grant: () => void;
}

export class ImportSlots {
  /** By server, in the order of asking. The first `limit` claims hold the slots. */
  readonly #claims = new Map<string, Claim[]>();

  constructor(private readonly limit: number) {}

  /** Calls `grant` when there is room. Gives the function that ends the claim, granted or not. */
  claim(server: string, grant: () => void): () => void {
    const claims = getOrMake(this.#claims, server, () => []);
    const claim = { isGranted: false, grant };
    const grantFirst = (): void => {
      for (const first of claims.slice(0, this.limit).filter(({ isGranted }) => !isGranted)) {
        first.isGranted = true;
        first.grant();
      }
    };
    claims.push(claim);
    grantFirst();
    return () => {
      if (claims.includes(claim)) {
        claims.splice(claims.indexOf(claim), 1);
      }
      grantFirst();
    };
  }

  counts(): { readonly server: string; readonly running: number; readonly waiting: number }[] {
    return [...this.#claims].map(([server, { length }]) => {
      const running = Math.min(length, this.limit);
      return { server, running, waiting: length - running };
    });
  }
}
