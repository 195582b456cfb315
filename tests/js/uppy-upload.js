// node uppy-upload.js ENDPOINT OPTIONS_JSON FILE...
// Uploads the files with Uppy, and prints the names of those that arrived and the errors as JSON.

import { readFileSync } from "node:fs";
import { basename } from "node:path";
import Uppy from "@uppy/core";
import Tus from "@uppy/tus";

const [endpoint, options, ...paths] = process.argv.slice(2);
const uppy = new Uppy({ meta: { title: "Q3" } }).use(Tus, { endpoint, ...JSON.parse(options) });
for (const path of paths) {
  // Under Node, tus-js-client takes a Buffer and no Blob, and Uppy asks for the size.
  const data = readFileSync(path);
  data.size = data.length;
  // Uppy's file pickers add this key.
  uppy.addFile({ name: basename(path), data, meta: { relativePath: null } });
}
const { successful, failed } = await uppy.upload();
const outcome = { arrived: successful.map((it) => it.name), errors: failed.map((it) => it.error) };
console.log(JSON.stringify(outcome));
process.exit(0);
