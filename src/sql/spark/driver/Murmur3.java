package vecferry;

import org.apache.commons.codec.digest.MurmurHash3;
import org.apache.spark.sql.api.java.UDF1;

/** The first half of MurmurHash3 x64-128, with seed 0. */
public class Murmur3 implements UDF1 {
  public Object call(Object bytes) {
    return bytes == null ? null : Long.valueOf(MurmurHash3.hash128x64((byte[]) bytes)[0]);
  }
}
