// JSON lines to and from vecferry. protocol.ts has their shapes.
package vecferry;

import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.ObjectMapper;
import com.fasterxml.jackson.databind.node.ObjectNode;
import java.io.BufferedReader;
import java.io.IOException;
import java.io.InputStreamReader;
import java.io.PrintStream;
import java.nio.charset.StandardCharsets;

class Channel {
  /** The launcher's scripts and the JVM itself may print too, so our lines are marked. */
  private static final String MARK = "@vecferry ";

  private final ObjectMapper json = new ObjectMapper();
  private final BufferedReader input = new BufferedReader(new InputStreamReader(System.in, StandardCharsets.UTF_8));
  private final PrintStream output = System.out;

  Channel() {
    System.setOut(System.err);
  }

  /** Null when vecferry has closed its end, or has died. */
  JsonNode receive() throws IOException {
    String line = input.readLine();
    return line == null ? null : json.readTree(line);
  }

  /** Null if it is absent. */
  static String text(JsonNode object, String key) {
    return object.has(key) ? ((JsonNode) object.get(key)).asText() : null;
  }

  static String[] texts(JsonNode object, String key) {
    JsonNode list = (JsonNode) object.get(key);
    String[] texts = new String[list.size()];
    for (int index = 0; index < texts.length; index++) {
      texts[index] = ((JsonNode) list.get(index)).asText();
    }
    return texts;
  }

  ObjectNode message(String kind) {
    return json.createObjectNode().put("kind", kind);
  }

  synchronized void send(ObjectNode message) {
    byte[] line = ("\n" + MARK + message.toString() + "\n").getBytes(StandardCharsets.UTF_8);
    output.write(line, 0, line.length);
    output.flush();
  }
}
