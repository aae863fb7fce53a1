import java.io.FileInputStream;
import java.io.IOException;
import java.net.URI;
import java.net.http.HttpClient;
import java.net.http.HttpRequest;
import java.net.http.HttpResponse;
import java.security.KeyStore;
import java.security.cert.CertificateFactory;
import javax.net.ssl.SSLContext;
import javax.net.ssl.TrustManagerFactory;

/**
 * Prints the status, or the error, of each request that Java's client makes over HTTP/2.
 *
 * <p>Usage: StatusClient.java URL CA CLIENTS METHOD...
 */
public final class StatusClient {
    public static void main(String[] arguments) throws Exception {
        SSLContext tls = trusting(arguments[1]);
        for (int count = 0; count < Integer.parseInt(arguments[2]); count++) {
            HttpClient client = HttpClient.newBuilder().sslContext(tls).build();
            for (int index = 3; index < arguments.length; index++) {
                String method = arguments[index];
                HttpRequest request = HttpRequest.newBuilder(URI.create(arguments[0]))
                        .method(method, HttpRequest.BodyPublishers.ofString(method.equals("POST") ? "body" : ""))
                        .build();
                try {
                    System.out.println(client.send(request, HttpResponse.BodyHandlers.ofString()).statusCode());
                } catch (IOException error) {
                    System.out.println(error);
                }
            }
        }
    }

    private static SSLContext trusting(String ca) throws Exception {
        KeyStore store = KeyStore.getInstance(KeyStore.getDefaultType());
        store.load(null, null);
        try (FileInputStream file = new FileInputStream(ca)) {
            store.setCertificateEntry("ca", CertificateFactory.getInstance("X.509").generateCertificate(file));
        }
        TrustManagerFactory trust = TrustManagerFactory.getInstance("PKIX");
        trust.init(store);
        SSLContext tls = SSLContext.getInstance("TLS");
        tls.init(null, trust.getTrustManagers(), null);
        return tls;
    }
}
