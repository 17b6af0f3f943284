#!/usr/bin/env node
// Presents npm's solc to forge as a native compiler, so that the lock file pins it and forge downloads nothing.
import { text } from "node:stream/consumers";
import solc from "solc";

if (process.argv.includes("--version")) {
  console.log(`solc, the solidity compiler commandline interface\nVersion: ${solc.version()}`);
} else {
  process.stdout.write(solc.compile(await text(process.stdin)));
}
