package vecferry;

import java.net.URI;
import java.util.HashMap;
import org.apache.spark.sql.api.java.UDF1;

/** From the URL that Spark gives a row's file to the index of that file. It runs on the executors. */
public class FileNumber implements UDF1 {
  private final HashMap numbers;
  /** A URL and its number. Rows come file by file, so few URLs need parsing. */
  private transient volatile Object[] last;

  FileNumber(HashMap numbers) {
    this.numbers = numbers;
  }

  /** The same for every spelling of one file's URL. */
  static String keyOf(URI file) {
    return file.getScheme() + "://" + (file.getAuthority() == null ? "" : file.getAuthority()) + file.getPath();
  }

  public Object call(Object url) throws Exception {
    Object[] known = last;
    if (known == null || !known[0].equals(url)) {
      Object number = numbers.get(keyOf(new URI((String) url)));
      if (number == null) {
        throw new Refusal("stranger", (String) url);
      }
      known = new Object[] {url, number};
      last = known;
    }
    return known[1];
  }
}
