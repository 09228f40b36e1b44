/** Small texts that a target keeps in the job's state, where they outlive a killed run. `--full` leaves them alone. */
export interface Notebook {
  display(name: string): string;
  list(): Promise<string[]>;
  read(name: string): Promise<string | undefined>;
  /** Writes the text whole or not at all, and resolves once it is durable. */
  write(name: string, text: string): Promise<void>;
  remove(names: readonly string[]): Promise<void>;
}
