package vecferry;

/** A failure that we find ourselves. failures.ts words it by its condition. */
public class Refusal extends RuntimeException {
  final String condition;

  Refusal(String condition, String message) {
    super(message);
    this.condition = "vecferry." + condition;
  }
}
