import static java.nio.charset.StandardCharsets.UTF_8;

import java.io.*;
import java.util.*;
import okhttp3.*;
import org.apache.hc.client5.http.classic.methods.HttpPost;
import org.apache.hc.client5.http.entity.mime.*;
import org.apache.hc.client5.http.impl.classic.HttpClients;
import org.apache.hc.core5.http.ContentType;
import org.springframework.core.io.ByteArrayResource;
import org.springframework.util.LinkedMultiValueMap;
import org.springframework.web.client.RestTemplate;

public class Send {
    record Part(String name, byte[] content, String filename, String type) {
        boolean isField() { return filename.equals("-"); }
        String text() { return new String(content, UTF_8); }
    }

    public static void main(String[] args) throws Exception {
        for (var line : new BufferedReader(new InputStreamReader(System.in, UTF_8)).lines().toList()) {
            var cells = line.split("\t");
            var parts = new ArrayList<Part>();
            for (int at = 1; at < cells.length; at += 4)
                parts.add(new Part(cells[at], Base64.getDecoder().decode(cells[at + 1]), cells[at + 2], cells[at + 3]));
            switch (args[0]) {
                case "httpclient4" -> httpClient4(cells[0], parts, false);
                case "httpclient4-utf8" -> httpClient4(cells[0], parts, true);
                case "httpclient5" -> httpClient5(cells[0], parts, false);
                case "httpclient5-utf8" -> httpClient5(cells[0], parts, true);
                case "okhttp" -> okHttp(cells[0], parts);
                case "spring" -> spring(cells[0], parts);
                default -> throw new IllegalArgumentException(args[0]);
            }
        }
        System.exit(0);
    }

    static void httpClient4(String url, List<Part> parts, boolean utf8) throws Exception {
        var form = org.apache.http.entity.mime.MultipartEntityBuilder.create();
        if (utf8) form.setLaxMode().setCharset(UTF_8);
        for (var part : parts) {
            if (part.isField()) form.addTextBody(part.name, part.text(), org.apache.http.entity.ContentType.create("text/plain", UTF_8));
            else form.addBinaryBody(part.name, part.content, org.apache.http.entity.ContentType.create(part.type), part.filename);
        }
        var post = new org.apache.http.client.methods.HttpPost(url);
        post.setEntity(form.build());
        try (var client = org.apache.http.impl.client.HttpClients.createDefault()) { client.execute(post, it -> null); }
    }

    static void httpClient5(String url, List<Part> parts, boolean utf8) throws Exception {
        var form = MultipartEntityBuilder.create();
        if (utf8) form.setMode(HttpMultipartMode.EXTENDED).setCharset(UTF_8);
        for (var part : parts) {
            if (part.isField()) form.addTextBody(part.name, part.text(), ContentType.create("text/plain", UTF_8));
            else form.addBinaryBody(part.name, part.content, ContentType.create(part.type), part.filename);
        }
        var post = new HttpPost(url);
        post.setEntity(form.build());
        try (var client = HttpClients.createDefault()) { client.execute(post, it -> null); }
    }

    static void okHttp(String url, List<Part> parts) throws Exception {
        var form = new MultipartBody.Builder().setType(MultipartBody.FORM);
        for (var part : parts) {
            if (part.isField()) form.addFormDataPart(part.name, part.text());
            else form.addFormDataPart(part.name, part.filename, RequestBody.create(MediaType.parse(part.type), part.content));
        }
        new OkHttpClient().newCall(new Request.Builder().url(url).post(form.build()).build()).execute().close();
    }

    static void spring(String url, List<Part> parts) {
        var form = new LinkedMultiValueMap<String, Object>();
        for (var part : parts)
            form.add(part.name, part.isField() ? part.content : new ByteArrayResource(part.content) {
                @Override public String getFilename() { return part.filename; }
            });
        new RestTemplate().postForLocation(url, form);
    }
}
