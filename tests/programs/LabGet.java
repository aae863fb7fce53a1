// One GET with Java's HttpClient, for `h2tap probe --tls --client`. It prints the response's headers.
// usage: java LabGet URL

import java.io.FileInputStream;
import java.net.URI;
import java.net.http.HttpClient;
import java.net.http.HttpRequest;
import java.net.http.HttpResponse.BodyHandlers;
import java.security.KeyStore;
import java.security.cert.CertificateFactory;
import javax.net.ssl.SSLContext;
import javax.net.ssl.TrustManagerFactory;

public class LabGet {
    public static void main(String[] arguments) throws Exception {
        var client = HttpClient.newBuilder().sslContext(trusting(System.getenv("SSL_CERT_FILE"))).build();
        var request = HttpRequest.newBuilder(URI.create(arguments[0])).build();
        var response = client.send(request, BodyHandlers.discarding());
        System.out.println(response.headers().map());
        System.exit(response.statusCode() == 200 ? 0 : 1);
    }

    static SSLContext trusting(String path) throws Exception {
        var roots = KeyStore.getInstance("JKS");
        roots.load(null, null);
        try (var file = new FileInputStream(path)) {
            roots.setCertificateEntry("ca", CertificateFactory.getInstance("X.509").generateCertificate(file));
        }
        var trust = TrustManagerFactory.getInstance("PKIX");
        trust.init(roots);
        var context = SSLContext.getInstance("TLS");
        context.init(null, trust.getTrustManagers(), null);
        return context;
    }
}
