// What spark-submit starts, as source. Spark ships the Janino compiler, so no JDK is needed and the classes always
// fit the Spark at hand. Janino has no lambdas and ignores type arguments, hence the casts in this folder.
import java.io.File;
import java.io.FileOutputStream;
import java.io.IOException;
import java.io.InputStream;
import java.net.URL;
import java.net.URLClassLoader;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Properties;
import java.util.jar.JarEntry;
import java.util.jar.JarOutputStream;
import org.codehaus.commons.compiler.util.resource.MapResourceCreator;
import org.codehaus.commons.compiler.util.resource.ResourceFinder;
import org.codehaus.janino.ClassLoaderIClassLoader;
import org.codehaus.janino.Compiler;

public class Driver {
  /** The arguments are the folder of the other sources, and a temporary folder that is this process's own. */
  public static void main(String[] arguments) throws Exception {
    ClassLoader spark = Thread.currentThread().getContextClassLoader();
    refuseOldVersion(spark);
    File scratch = new File(arguments[1]);
    File jar = new File(scratch, "vecferry.jar");
    pack(compile(new File(arguments[0]), spark), jar);
    ClassLoader loader = new URLClassLoader(new URL[] {jar.toURI().toURL()}, spark);
    Thread.currentThread().setContextClassLoader(loader);
    Class server = loader.loadClass("vecferry.Server");
    ((Runnable) server.getConstructors()[0].newInstance(new Object[] {scratch, jar})).run();
  }

  private static void refuseOldVersion(ClassLoader spark) throws IOException {
    InputStream stream = spark.getResourceAsStream("spark-version-info.properties");
    if (stream == null) {
      return;
    }
    Properties build = new Properties();
    build.load(stream);
    String version = build.getProperty("version", "");
    if (version.matches("([0-2]|3\\.[0-4])\\..*")) {
      // failures.ts knows these words.
      System.err.println("vecferry cannot use Spark " + version);
      System.exit(1);
    }
  }

  private static Map compile(File folder, ClassLoader spark) throws Exception {
    List sources = new ArrayList();
    for (File file : folder.listFiles()) {
      if (file.getName().matches("\\w+\\.java") && !file.getName().equals("Driver.java")) {
        sources.add(file);
      }
    }
    Map classes = new HashMap();
    Compiler compiler = new Compiler();
    compiler.setIClassLoader(new ClassLoaderIClassLoader(spark));
    compiler.setClassFileFinder(ResourceFinder.EMPTY_RESOURCE_FINDER);
    compiler.setClassFileCreator(new MapResourceCreator(classes));
    compiler.compile((File[]) sources.toArray(new File[0]));
    return classes;
  }

  private static void pack(Map classes, File jar) throws IOException {
    JarOutputStream output = new JarOutputStream(new FileOutputStream(jar));
    for (Object name : classes.keySet()) {
      output.putNextEntry(new JarEntry((String) name));
      output.write((byte[]) classes.get(name));
    }
    output.close();
  }
}
