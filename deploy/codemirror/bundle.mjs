// Writes the file named by the argument: exports.js minified, under the licence of each package in it.

import { readFileSync, writeFileSync } from "node:fs";
import { buildSync } from "esbuild";

const pinned = JSON.parse(readFileSync("package.json")).dependencies;
const { metafile, outputFiles } = buildSync({
  entryPoints: ["exports.js"],
  bundle: true,
  minify: true,
  format: "esm",
  target: "es2022",
  metafile: true,
  write: false,
});

const packageOf = (path) => path.match(/.*node_modules\/((?:@[^/]+\/)?[^/]+)/)?.[1] ?? [];
const notices = [...new Set(Object.keys(metafile.inputs).flatMap(packageOf))].sort().map((name) => {
  if (!pinned[name]) throw new Error(`Pin ${name} in package.json.`);
  return `${name} ${pinned[name]}\n\n${readFileSync(`node_modules/${name}/LICENSE`, "utf8").trim()}\n`;
});
const banner = `/*! Written by \`make editor\` from these packages.\n\n${notices.join("\n\n")}*/\n`;
writeFileSync(process.argv[2], banner + outputFiles[0].text);
