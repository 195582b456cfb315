// node tus-upload.js ENDPOINT FILE [OPTIONS_JSON]
// Uploads FILE with tus-js-client, and prints the outcome and each response as one JSON object.

import { createReadStream } from "node:fs";
import { PassThrough } from "node:stream";
import { Upload } from "tus-js-client";

const [endpoint, path, json = "{}"] = process.argv.slice(2);
const { piped, previousUrl, keepOnHeadFailure, ...options } = JSON.parse(json);
const responses = [];

function finish(outcome) {
  console.log(JSON.stringify({ ...outcome, url: upload.url, responses }));
  process.exit(0);
}

// A pipe has no size, and cannot be read again beyond the chunk that the client holds.
const source = piped ? createReadStream(path).pipe(new PassThrough()) : createReadStream(path);
const upload = new Upload(source, {
  endpoint,
  metadata: { filename: "talk.bin" },
  retryDelays: Array(400).fill(50),
  onAfterResponse(request, response) {
    responses.push([request.getMethod(), response.getStatus()]);
    // The advice of docs/how-to/resume-uploads.md.
    if (keepOnHeadFailure && request.getMethod() === "HEAD" && response.getStatus() >= 500) {
      throw new Error("The server is unavailable.");
    }
  },
  onSuccess: () => finish({ done: true }),
  onError: (error) => finish({ done: false, error: error.message }),
  ...options,
});
if (previousUrl) upload.resumeFromPreviousUpload({ uploadUrl: previousUrl });
upload.start();
