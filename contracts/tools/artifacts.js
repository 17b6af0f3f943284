// Compares artifacts/ with the output of `forge build`, or with --write replaces it.
import { readFileSync, writeFileSync } from "node:fs";

for (const name of ["IdentityController", "ERC1967Proxy"]) {
  const { abi, bytecode } = JSON.parse(readFileSync(new URL(`../out/${name}.sol/${name}.json`, import.meta.url)));
  const compiled = `${JSON.stringify({ abi, bytecode: bytecode.object }, null, 2)}\n`;
  const committed = new URL(`../artifacts/${name}.json`, import.meta.url);

  if (process.argv.includes("--write")) {
    writeFileSync(committed, compiled);
  } else if (readFileSync(committed, "utf8") !== compiled) {
    console.error(`contracts/artifacts/${name}.json differs from the source; run scripts/test-contracts --write`);
    process.exitCode = 1;
  }
}
