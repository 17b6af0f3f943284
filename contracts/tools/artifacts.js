// Compares artifacts/ with the output of `forge build` under both profiles, or with --write replaces it.
import { readFileSync, writeFileSync } from "node:fs";
import { keccak256 } from "ethers";

const OUTPUT_FOLDERS = { IdentityController: "out/release", ERC1967Proxy: "out", TimelockController: "out" };

function compareOrWrite(name, content) {
  const compiled = `${JSON.stringify(content, null, 2)}\n`;
  const committed = new URL(`../artifacts/${name}.json`, import.meta.url);
  if (process.argv.includes("--write")) {
    writeFileSync(committed, compiled);
  } else if (readFileSync(committed, "utf8") !== compiled) {
    console.error(`contracts/artifacts/${name}.json differs from the source; run scripts/test-contracts --write`);
    process.exitCode = 1;
  }
}

// The hash of each contract's deployed code, with zeros where it holds its own address.
const codeHashes = {};
for (const [name, folder] of Object.entries(OUTPUT_FOLDERS)) {
  const output = new URL(`../${folder}/${name}.sol/${name}.json`, import.meta.url);
  const { abi, bytecode, deployedBytecode } = JSON.parse(readFileSync(output));
  compareOrWrite(name, { abi, bytecode: bytecode.object });
  codeHashes[name] = keccak256(deployedBytecode.object);
}
compareOrWrite("code-hashes", codeHashes);
