package vecferry;

import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import org.apache.spark.sql.api.java.UDF1;

/** XXH3-64 with seed 0, by the xxHash specification. Spark 3.5 has none, and 4 only one that is private to Parquet. */
public class Xxh3 implements UDF1 {
  private static final long LOW = 0xFFFFFFFFL;
  private static final long PRIME32_1 = 0x9E3779B1L;
  private static final long PRIME32_2 = 0x85EBCA77L;
  private static final long PRIME32_3 = 0xC2B2AE3DL;
  private static final long PRIME64_1 = 0x9E3779B185EBCA87L;
  private static final long PRIME64_2 = 0xC2B2AE3D27D4EB4FL;
  private static final long PRIME64_3 = 0x165667B19E3779F9L;
  private static final long PRIME64_4 = 0x85EBCA77C2B2AE63L;
  private static final long PRIME64_5 = 0x27D4EB2F165667C5L;
  private static final long PRIME_MX1 = 0x165667919E3779F9L;
  private static final long PRIME_MX2 = 0x9FB21C651E98DF25L;
  private static final int STRIPE = 64;
  private static final int STRIPES_IN_BLOCK = 16;
  private static final int SECRET_BYTES = 192;
  private static final ByteBuffer SECRET = fromHex(
      "b8fe6c3923a44bbe7c01812cf721ad1cded46de9839097db7240a4a4b7b3671f"
          + "cb79e64eccc0e578825ad07dccff7221b8084674f743248ee03590e6813a264c"
          + "3c2852bb91c300cb88d0658b1b532ea371644897a20df94e3819ef46a9deacd8"
          + "a8fa763fe39c343ff9dcbbc7c70b4f1d8a51e04bcdb45931c89f7ec9d9787364"
          + "eac5ac8334d3ebc3c581a0fffa1363eb170ddd51b7f0da49d316552629d4689e"
          + "2b16be587d47a1fc8ff8b8d17ad031ce45cb3a8f95160428afd7fbcabb4b407e");

  public Object call(Object bytes) {
    return bytes == null ? null : Long.valueOf(hash(littleEndian((byte[]) bytes), ((byte[]) bytes).length));
  }

  private static long hash(ByteBuffer input, int length) {
    if (length == 0) {
      return avalancheXxh64(SECRET.getLong(56) ^ SECRET.getLong(64));
    }
    if (length <= 3) {
      return upTo3(input, length);
    }
    if (length <= 8) {
      return upTo8(input, length);
    }
    if (length <= 16) {
      return upTo16(input, length);
    }
    if (length <= 128) {
      return upTo128(input, length);
    }
    return length <= 240 ? upTo240(input, length) : large(input, length);
  }

  private static long upTo3(ByteBuffer input, int length) {
    int ends = (input.get(length - 1) & 0xFF) | ((input.get(0) & 0xFF) << 16);
    int combined = ends | (length << 8) | ((input.get(length >> 1) & 0xFF) << 24);
    return avalancheXxh64((long) (SECRET.getInt(0) ^ SECRET.getInt(4) ^ combined) & LOW);
  }

  private static long upTo8(ByteBuffer input, int length) {
    long combined = ((long) input.getInt(length - 4) & LOW) | ((long) input.getInt(0) << 32);
    long value = SECRET.getLong(8) ^ SECRET.getLong(16) ^ combined;
    value = (value ^ Long.rotateLeft(value, 49) ^ Long.rotateLeft(value, 24)) * PRIME_MX2;
    value = (value ^ ((value >>> 35) + length)) * PRIME_MX2;
    return value ^ (value >>> 28);
  }

  private static long upTo16(ByteBuffer input, int length) {
    long low = SECRET.getLong(24) ^ SECRET.getLong(32) ^ input.getLong(0);
    long high = SECRET.getLong(40) ^ SECRET.getLong(48) ^ input.getLong(length - 8);
    return avalanche(Long.reverseBytes(low) + high + foldedProduct(low, high) + length);
  }

  private static long upTo128(ByteBuffer input, int length) {
    long sum = PRIME64_1 * length;
    for (int round = 0; round * 32 < length; round++) {
      sum += mix(input, round * 16, round * 32) + mix(input, length - round * 16 - 16, round * 32 + 16);
    }
    return avalanche(sum);
  }

  private static long upTo240(ByteBuffer input, int length) {
    long sum = PRIME64_1 * length;
    for (int chunk = 0; chunk < 8; chunk++) {
      sum += mix(input, chunk * 16, chunk * 16);
    }
    sum = avalanche(sum);
    for (int chunk = 8; chunk < length / 16; chunk++) {
      sum += mix(input, chunk * 16, (chunk - 8) * 16 + 3);
    }
    return avalanche(sum + mix(input, length - 16, 119));
  }

  private static long large(ByteBuffer input, int length) {
    long[] lanes = {PRIME32_3, PRIME64_1, PRIME64_2, PRIME64_3, PRIME64_4, PRIME32_2, PRIME64_5, PRIME32_1};
    // The last stripe, whole or not, is left for the step after.
    for (int stripe = 0; stripe < (length - 1) / STRIPE; stripe++) {
      accumulate(lanes, input, stripe * STRIPE, (stripe % STRIPES_IN_BLOCK) * 8);
      if ((stripe + 1) % STRIPES_IN_BLOCK == 0) {
        scramble(lanes);
      }
    }
    accumulate(lanes, input, length - STRIPE, SECRET_BYTES - 71);
    long sum = PRIME64_1 * length;
    for (int lane = 0; lane < 8; lane += 2) {
      long first = lanes[lane] ^ SECRET.getLong(11 + lane * 8);
      sum += foldedProduct(first, lanes[lane + 1] ^ SECRET.getLong(19 + lane * 8));
    }
    return avalanche(sum);
  }

  private static void accumulate(long[] lanes, ByteBuffer input, int at, int secretAt) {
    for (int lane = 0; lane < 8; lane++) {
      long word = input.getLong(at + lane * 8);
      long keyed = word ^ SECRET.getLong(secretAt + lane * 8);
      lanes[lane ^ 1] += word;
      lanes[lane] += (keyed & LOW) * (keyed >>> 32);
    }
  }

  private static void scramble(long[] lanes) {
    for (int lane = 0; lane < 8; lane++) {
      long key = SECRET.getLong(SECRET_BYTES - STRIPE + lane * 8);
      lanes[lane] = (lanes[lane] ^ (lanes[lane] >>> 47) ^ key) * PRIME32_1;
    }
  }

  private static long mix(ByteBuffer input, int at, int secretAt) {
    long first = input.getLong(at) ^ SECRET.getLong(secretAt);
    return foldedProduct(first, input.getLong(at + 8) ^ SECRET.getLong(secretAt + 8));
  }

  /** The two halves of the unsigned 128-bit product, xored. Java 8 has no call for the upper one. */
  private static long foldedProduct(long left, long right) {
    long lower = (left >>> 32) * (right & LOW) + (((left & LOW) * (right & LOW)) >>> 32);
    long middle = (left & LOW) * (right >>> 32) + (lower & LOW);
    return (left * right) ^ ((left >>> 32) * (right >>> 32) + (lower >>> 32) + (middle >>> 32));
  }

  private static long avalanche(long value) {
    long mixed = (value ^ (value >>> 37)) * PRIME_MX1;
    return mixed ^ (mixed >>> 32);
  }

  private static long avalancheXxh64(long value) {
    long mixed = (value ^ (value >>> 33)) * PRIME64_2;
    mixed = (mixed ^ (mixed >>> 29)) * PRIME64_3;
    return mixed ^ (mixed >>> 32);
  }

  private static ByteBuffer fromHex(String digits) {
    byte[] bytes = new byte[digits.length() / 2];
    for (int index = 0; index < bytes.length; index++) {
      bytes[index] = (byte) Integer.parseInt(digits.substring(index * 2, index * 2 + 2), 16);
    }
    return littleEndian(bytes);
  }

  private static ByteBuffer littleEndian(byte[] bytes) {
    return ByteBuffer.wrap(bytes).order(ByteOrder.LITTLE_ENDIAN);
  }
}
